"""The logs of Zeek, IIS, CloudFront, web servers and load balancers."""

import gzip

import pytest

import dcube_spark as dc
from reading import files_at, numbered_rows, read_back, request_for, values_of, written


def zeek(fields, *rows):
    head = ["#separator \\x09", "#set_separator\t,", "#unset_field\t-", "#fields\t" + fields.replace(" ", "\t")]
    return "".join(f"{line}\n" for line in [*head, *(row.replace(" ", "\t") for row in rows), "#close\t2024"])


def iis(fields, *rows):
    head = ["#Software: Microsoft Internet Information Services 10.0", "#Version: 1.0", f"#Fields: {fields}"]
    return "".join(f"{line}\r\n" for line in [*head, *rows])


def web(host="1.2.3.4", user="-", time="15/Mar/2024:07:30:05 -0700", request="GET /a?b=1 HTTP/1.1", rest='"-" "curl"'):
    return f'{host} - {user} [{time}] "{request}" 200 - {rest}'.rstrip() + "\n"


ALB = (
    "h2 2024-03-15T14:30:05.186641Z app/lb/50dc 10.0.1.252:48160 10.0.0.66:9000 0.000 0.002 0.000 200 200 5 257 "
    '"GET https://shop.test:443/cart?id=7 HTTP/2.0" "Mozilla/5.0 (X11; a, b)" ECDHE TLSv1.2'
)
CLOUDFRONT = "#Version: 1.0\n#Fields: date time c-ip cs(User-Agent)\n2024-03-15\t14:30:05\t1.2.3.4\ta b\n"


@pytest.mark.parametrize("packing", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("text", "dims", "rows"),
    [
        (zeek("a b", 'x "1', 'y 2"'), "b,a", [('"1', "x"), ('2"', "y")]),
        (zeek("a b", "x 1") + zeek("c b a", "0 2 y") + zeek("b a"), "a,b", [("x", "1"), ("y", "2")]),
        (zeek("a b", "x 1") + zeek("a b c", "y 2 3"), "1,2", [("x", "1"), ("y", "2")]),
        (zeek("a b") + zeek("b a", "1 x"), "a,b", [("x", "1")]),
        (
            iis("c-ip cs(User-Agent)", '1 "a', '2 b"') + iis("cs(User-Agent) c-ip", "c 3"),
            "c-ip",
            [("1",), ("2",), ("3",)],
        ),
        (CLOUDFRONT, "datetime,cs(user-agent),3", [("2024-03-15 14:30:05", "a b", "1.2.3.4")]),
        ('#Fields: c-ip cs(User-Agent) sc-status\n1 "a b" 200\n', "cs(User-Agent),3", [("a b", "200")]),
        ('#Fields: date-time,client-ip\n"x,y",1\n', "date-time,client-ip", [("x,y", "1")]),
        (web(), "1,4,5,6,8", [("1.2.3.4", "[15/Mar/2024:07:30:05", "-0700]", "GET /a?b=1 HTTP/1.1", "-")]),
        (web(), "uri,request_uri,request_method,body_bytes_sent", [("/a", "/a?b=1", "GET", "0")]),
        (web(rest="") + web(rest='"-" "a  b" 0.5'), "http_user_agent,11", [(None, None), ("a  b", "0.5")]),
        (web(rest=r'"-" "say \"hi\" \\"') + web(), "http_user_agent", [(r'say "hi" \\',), ("curl",)]),
        (web() * 2 + web(user="a b"), "remote_user,status", [("-", "200")] * 2 + [("a b", "200")]),
        (
            web(host="1.1.1.1, 2.2.2.2") + web(),
            "1,remote_user,7",
            [("1.1.1.1, 2.2.2.2", "-", "200"), ("1.2.3.4", "-", "200")],
        ),
        (web(time="2024-03-15T16:30:05+02:00"), "uri,status", [("/a", "200")]),
        (iis("c-ip sc-status", "1 200") + "\0" * 999, "c-ip", [("1",)]),
        (web(request=r"\x16\x03"), "request,uri", [(r"\x16\x03", None)]),
        ("shop.test:443 " + web(), "host,remote_addr,uri", [("shop.test:443", "1.2.3.4", "/a")]),
        (
            f"{ALB}\n{ALB} arn\n",
            "client_ip,target_port,uri,17",
            [("10.0.1.252", "9000", "https://shop.test:443/cart", x) for x in (None, "arn")],
        ),
        (
            ALB.removeprefix("h2 ").replace("app/lb/50dc", "lb") + "\n",
            "backend_ip,user_agent",
            [("10.0.0.66", "Mozilla/5.0 (X11; a, b)")],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_columns_by_name_and_by_position(text, dims, rows, packing, tmp_path):
    for size in (16, 1 << 20):
        assert read_back(written(tmp_path, packing(text.encode())), dims, size=size) == rows


@pytest.mark.parametrize(
    ("text", "dim", "options"),
    [
        (web(), "4", {}),
        (web(), "time_local", {}),
        (web(), "4", {"sep": " ", "time_format": "4=[%d/%b/%Y:%H:%M:%S"}),
        ("owner bucket [15/Mar/2024:16:30:05 +0200] 1.2.3.4\n" * 2, "3", {}),
        (CLOUDFRONT, "time", {}),
        (ALB + "\n", "time", {}),
        (zeek("ts a", "1710513005.250000 x"), "ts", {}),
    ],
)
def test_a_time_has_its_date_and_its_offset(text, dim, options, tmp_path):
    assert values_of(written(tmp_path, text), dim, bucket={dim: "1h"}, **options) == ["2024-03-15T14:00:00"]


def test_a_filter_on_the_time_of_day_holds_while_that_is_bucketed(tmp_path):
    log = written(tmp_path, iis("date time", "2024-03-15 09:00:00", "2024-03-15 14:30:00", "2024-03-16 14:30:00"))
    where = "time >= '14:00:00' AND time < '2024-03-16'"
    assert values_of(log, "time", bucket="time=1h", where=where) == ["2024-03-15T14:00:00"]


def test_a_line_of_another_dialect_is_a_bad_row(tmp_path, refused):
    log = written(tmp_path, web() * 2 + "shop.test:443 " + web())
    assert "row 3: the line is cut short or in another format" in refused("detect", log, "--dims", "1")


def test_a_dash_stays_as_written_but_counts_as_missing(tmp_path):
    log = written(tmp_path, zeek("a n", "- 5", "x -", "y 50"))
    assert values_of(log, "a") == ["-", "x", "y"]
    assert values_of(log, "a", missing="drop") == values_of(log, "a", exclude="a=-") == ["x", "y"]
    assert (values_of(log, "a", where="n IS NULL"), values_of(log, "a", where="NOT n > 10")) == (["x"], ["-"])


@pytest.mark.parametrize("size", [16, 1 << 20])
@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (zeek("a b", "x 1") + zeek("b a", "2 y", "short"), ([5, 11], [12])),
        (web() * 3 + web()[:50] + "\n\n" + web(), ([1, 2, 3, 6], [4])),
    ],
)
def test_rows_are_numbered_as_lines(text, lines, size, tmp_path):
    rows = numbered_rows(files_at(written(tmp_path, text)).chunks(request_for("a" if "#" in text else "1", size)))
    assert tuple([number for number, _ in own] for own in rows) == lines


@pytest.mark.parametrize(
    ("text", "dims", "message"),
    [
        (zeek("a b", "x 1") + zeek("b a", "2 y"), "1,2", "row 11: the columns change, and column 1 is 'b'"),
        (
            zeek("a b", "x 1") + zeek("c", "2"),
            "a",
            "row 11: the columns change, and the part from here on has no column",
        ),
        (web(), "client", "no column 'client'; its columns are remote_addr"),
        (web(), "12", "no column 12: its lines have 10 cells"),
    ],
)
def test_faults_are_named(text, dims, message, tmp_path, refused):
    assert message in refused("detect", written(tmp_path, text), "--dims", dims, "--bad-rows", "skip")


def test_scored_rows_have_every_column_that_any_part_has(tmp_path):
    log = written(tmp_path, zeek("a b", "x 1") + zeek("c a", "2 y"))
    scored = dc.detect(log, "a", k=1).score(log).drop_columns(["dcube_score", "dcube_block"])
    assert scored.to_pydict() == {"a": ["x", "y"], "b": ["1", None], "c": [None, "2"]}


def test_event_viewers_last_column_has_no_name(tmp_path):
    rows = 'Information,14.03.2024 00:09:43,Auth,4625,Logon,"Zwei\r\nZeilen"\r\n' * 2
    log = written(tmp_path, "\ufeffEbene,Datum und Uhrzeit,Quelle,Ereignis-ID,Aufgabenkategorie\r\n" + rows)
    assert read_back(log, "Quelle,Message") == read_back(log, "3,6") == [("Auth", "Zwei\r\nZeilen")] * 2
