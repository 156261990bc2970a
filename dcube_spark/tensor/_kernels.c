/* The inner loops of a pass. kernels.py holds the NumPy form of each, and says what it does.
 * Every index is checked, since codes may come from a damaged file. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#define COUNT(buffer, type) ((size_t)(buffer).len / sizeof(type))
#define WORDS(rows) (((rows) + 63) / 64)

/* A set of rows has a bit for each, in words of 64. Up to this many rows of a word are visited one by one. */
enum { FEW = 12 };
/* Sums of more keys than the cache holds are asked for some rows ahead. */
enum { CACHED = 1 << 18, AHEAD = 32 };

#ifdef __GNUC__
#define PREFETCH(address) __builtin_prefetch(address)
#define LOWEST(word) ((size_t)__builtin_ctzll(word))
#else
#define PREFETCH(address) ((void)0)
#define LOWEST(word) ones(((word) - 1) & ~(word))
#endif

static inline size_t ones(uint64_t word) {
    word -= word >> 1 & 0x5555555555555555ULL;
    word = (word & 0x3333333333333333ULL) + (word >> 2 & 0x3333333333333333ULL);
    return (size_t)(((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL >> 56);
}

static PyObject *outcome(int in_range, size_t number) {
    if (in_range) return PyLong_FromSize_t(number);
    PyErr_SetString(PyExc_IndexError, "a code is out of range");
    return NULL;
}

/* Whether the buffer is a set of rows among n. */
static int is_row_set(const Py_buffer *rows, size_t n) {
    const uint64_t *words = rows->buf;
    return (size_t)rows->len == 8 * WORDS(n) && (n % 64 == 0 || words[n / 64] >> n % 64 == 0);
}

/* Which of a word's rows have an allowed code. `stray` is set if one is past `last`. */
static inline uint64_t test_each(uint64_t word, const uint32_t *codes, const uint32_t *allowed, uint32_t last, uint32_t *stray) {
    uint64_t passed = 0;
    for (; word; word &= word - 1) {
        const uint32_t code = codes[LOWEST(word)];
        if (code > last) *stray = 1;
        else passed |= (uint64_t)(allowed[code >> 5] >> (code & 31) & 1) << LOWEST(word);
    }
    return passed;
}

#if defined(__GNUC__) && defined(__x86_64__)
#define VECTORS __attribute__((target("avx2,popcnt")))
#include <immintrin.h>
static int has_vectors;
/* For each set of eight rows, the places of its members. */
static uint8_t places[256][8];

static void start_vectors(void) {
    has_vectors = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("popcnt");
    for (unsigned set = 0; set < 256; set++)
        for (unsigned row = 0, n = 0; row < 8; row++) if (set >> row & 1) places[set][n++] = (uint8_t)row;
}

/* Asks for the codes of a later word. The processor's own guess stops at the end of each page. */
static inline void look_ahead(const uint32_t *codes) {
    for (int line = 0; line < 4; line++) PREFETCH((const char *)((uintptr_t)codes + 2048 + 64 * line));
}

/* Which of 64 codes are allowed. `stray` is set if one is past `last`. */
VECTORS static inline uint64_t test_word(const uint32_t *codes, const uint32_t *allowed, uint32_t last, uint32_t *stray) {
    const __m256i limit = _mm256_set1_epi32((int)last), low = _mm256_set1_epi32(31);
    const uint32_t base = codes[0] & ~31u;
    __m256i past = _mm256_setzero_si256(), greatest = past;
    uint64_t word = 0;
    if (codes[63] - base < 256 && base < last && last - base >= 255) {
        /* In a sorted column all 64 are near each other, and one register holds their bits. */
        const __m256i window = _mm256_loadu_si256((const __m256i *)(allowed + base / 32));
        for (int i = 0; i < 64; i += 8) {
            const __m256i code = _mm256_sub_epi32(_mm256_loadu_si256((const __m256i *)(codes + i)), _mm256_set1_epi32((int)base));
            const __m256i bits = _mm256_permutevar8x32_epi32(window, _mm256_srli_epi32(code, 5));
            const __m256i top = _mm256_sllv_epi32(bits, _mm256_andnot_si256(code, low));
            past = _mm256_or_si256(past, code);
            word |= (uint64_t)_mm256_movemask_ps(_mm256_castsi256_ps(top)) << i;
        }
        if (_mm256_testz_si256(past, _mm256_set1_epi32(~255))) return word;
        word = 0;
    }
    for (int i = 0; i < 64; i += 8) greatest = _mm256_max_epu32(greatest, _mm256_loadu_si256((const __m256i *)(codes + i)));
    past = _mm256_xor_si256(_mm256_max_epu32(greatest, limit), limit);
    if (!_mm256_testz_si256(past, past)) return *stray = 1, 0;
    /* On many processors the gather instruction takes three times as long as these eight loads. */
#define ONE(n) _mm256_set1_epi32((int)allowed[codes[i + (n)] >> 5])
#define TWO(n) _mm256_blend_epi32(ONE(n), ONE(n + 1), 0xAA)
#define FOUR(n) _mm256_blend_epi32(TWO(n), TWO(n + 2), 0xCC)
    for (int i = 0; i < 64; i += 8) {
        const __m256i code = _mm256_loadu_si256((const __m256i *)(codes + i));
        const __m256i top = _mm256_sllv_epi32(_mm256_blend_epi32(FOUR(0), FOUR(4), 0xF0), _mm256_andnot_si256(code, low));
        word |= (uint64_t)_mm256_movemask_ps(_mm256_castsi256_ps(top)) << i;
    }
    return word;
}

/* Copies the chosen ones of 64 items. It may write all 64 places. */
VECTORS static inline void take_word(uint32_t *out, const uint32_t *items, uint64_t word) {
    for (int i = 0; i < 64; i += 8) {
        const unsigned set = word >> i & 255;
        const __m256i order = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)places[set]));
        const __m256i some = _mm256_loadu_si256((const __m256i *)(items + i));
        _mm256_storeu_si256((__m256i *)out, _mm256_permutevar8x32_epi32(some, order));
        out += __builtin_popcount(set);
    }
}

/* Which of 64 codes end a run of equal ones. It reads a 65th. */
VECTORS static inline uint64_t ends_of_runs(const uint32_t *codes) {
    uint64_t repeats = 0;
    for (int i = 0; i < 64; i += 8) {
        const __m256i own = _mm256_loadu_si256((const __m256i *)(codes + i));
        const __m256i same = _mm256_cmpeq_epi32(own, _mm256_loadu_si256((const __m256i *)(codes + i + 1)));
        repeats |= (uint64_t)_mm256_movemask_ps(_mm256_castsi256_ps(same)) << i;
    }
    return ~repeats;
}

/* Counts the codes of the rows in the first `count` words, which must not be the last. No words are all rows.
 * A run is counted at once. Other codes wait in a list, so that the loop over them has no branch to mispredict. */
VECTORS static int count_words(int64_t *out, size_t size, const uint32_t *codes, const uint64_t *words, size_t count) {
    enum { ENOUGH = 2048 };
    uint32_t waiting[ENOUGH + 64];
    size_t held = 0;
    for (size_t w = 0; w < count; w++, codes += 64) {
        uint64_t word = words ? words[w] : ~0ULL;
        const int members = __builtin_popcountll(word);
        if (members) look_ahead(codes);
        if (members <= FEW / 2) for (; word; word &= word - 1) waiting[held++] = codes[LOWEST(word)];
        else if (codes[63] - codes[0] >= (uint32_t)members) take_word(waiting + held, codes, word), held += (size_t)members;
        else for (uint64_t ends = ends_of_runs(codes) | 1ULL << 63; ends; ends &= ends - 1) {
            const uint64_t run = word & (ends ^ (ends - 1));
            if (codes[LOWEST(ends)] < size) out[codes[LOWEST(ends)]] += __builtin_popcountll(run);
            else if (run) return 0;
            word ^= run;
        }
        if (held < ENOUGH && w + 1 < count) continue;
        for (size_t i = 0; i < held; i++) {
            if (waiting[i] >= size) return 0;
            out[waiting[i]]++;
        }
        held = 0;
    }
    return 1;
}

/* Narrows the first `count` words, which are whole. Returns how many it did, and stops early only at a stray code. */
VECTORS static size_t narrow_words(uint64_t *words, const uint32_t *codes, const uint32_t *allowed, uint32_t last, size_t count) {
    for (size_t w = 0; w < count; w++, codes += 64) {
        uint32_t stray = 0;
        if (!words[w]) continue;
        look_ahead(codes);
        const uint64_t passed = __builtin_popcountll(words[w]) > FEW ? test_word(codes, allowed, last, &stray)
                                                                     : test_each(words[w], codes, allowed, last, &stray);
        if (stray) return w;
        words[w] &= passed;
    }
    return count;
}

/* Takes the items of whole words while there is room for 64 more. Returns how many words it did. */
VECTORS static size_t take_words(uint32_t *out, size_t room, size_t *taken, const uint32_t *items, const uint64_t *words, size_t count) {
    size_t w = 0, done = 0;
    for (; w < count && done + 64 <= room; w++, items += 64) {
        const size_t members = (size_t)__builtin_popcountll(words[w]);
        if (members) look_ahead(items);
        if (members > FEW / 2) take_word(out + done, items, words[w]), done += members;
        else for (uint64_t left = words[w]; left; left &= left - 1) out[done++] = items[LOWEST(left)];
    }
    return *taken = done, w;
}

VECTORS static size_t count_ones(const uint64_t *words, size_t count) {
    size_t total = 0;
    for (size_t w = 0; w < count; w++) total += (size_t)__builtin_popcountll(words[w]);
    return total;
}
#else
enum { has_vectors = 0 };
#define count_words(out, size, codes, words, count) 0
#define start_vectors() ((void)0)
#define narrow_words(words, codes, allowed, last, count) 0
#define take_words(out, room, taken, items, words, count) 0
#define count_ones(words, count) 0
#define ends_of_runs(codes) 0
#endif

/* narrow(rows, column, bits) */
static PyObject *narrow(PyObject *self, PyObject *args) {
    Py_buffer rows, column, bits;
    if (!PyArg_ParseTuple(args, "w*y*y*", &rows, &column, &bits)) return NULL;
    uint64_t *words = rows.buf;
    const uint32_t *allowed = bits.buf, last = (uint32_t)(32 * COUNT(bits, uint32_t) - 1);
    const size_t n = COUNT(column, uint32_t);
    uint32_t stray = !is_row_set(&rows, n) || bits.len < 4;
    Py_BEGIN_ALLOW_THREADS
    const uint32_t *codes = column.buf;
    for (size_t w = has_vectors && !stray ? narrow_words(words, codes, allowed, last, n / 64) : 0; w < WORDS(n) && !stray; w++)
        words[w] = test_each(words[w], codes + 64 * w, allowed, last, &stray);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&rows), PyBuffer_Release(&column), PyBuffer_Release(&bits);
    return outcome(!stray, n);
}

/* count(rows) */
static PyObject *count(PyObject *self, PyObject *args) {
    Py_buffer rows;
    if (!PyArg_ParseTuple(args, "y*", &rows)) return NULL;
    size_t total = 0;
    if (has_vectors) total = count_ones(rows.buf, COUNT(rows, uint64_t));
    else for (size_t w = 0; w < COUNT(rows, uint64_t); w++) total += ones(((const uint64_t *)rows.buf)[w]);
    PyBuffer_Release(&rows);
    return outcome(1, total);
}

/* take(out, array, rows, width): the items are 4 or 8 bytes wide. With an empty array, it gives the rows' numbers. */
static PyObject *take(PyObject *self, PyObject *args) {
    Py_buffer out, array, rows;
    Py_ssize_t width;
    if (!PyArg_ParseTuple(args, "w*y*y*n", &out, &array, &rows, &width)) return NULL;
    const uint64_t *words = rows.buf;
    const size_t size = width == 4 ? 4 : 8, n = (size_t)array.len / size, room = (size_t)out.len / size;
    int fits = n ? is_row_set(&rows, n) : size == 8 || !rows.len;
    size_t done = 0;
    Py_BEGIN_ALLOW_THREADS
#define TAKE_EACH(type, item) \
    for (uint64_t left = words[w]; left; left &= left - 1) { \
        const size_t row = 64 * w + LOWEST(left); \
        ((type *)out.buf)[done++] = (item); \
    }
    size_t w = has_vectors && fits && size == 4 ? take_words(out.buf, room, &done, array.buf, words, n / 64) : 0;
    for (; w < COUNT(rows, uint64_t) && fits; w++) {
        const size_t more = ones(words[w]);
        if (done + more > room) fits = 0;
        else if (!n) TAKE_EACH(uint64_t, row)
        else if (size == 8) TAKE_EACH(uint64_t, ((const uint64_t *)array.buf)[row])
        else TAKE_EACH(uint32_t, ((const uint32_t *)array.buf)[row])
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&out), PyBuffer_Release(&array), PyBuffer_Release(&rows);
    return outcome(fits && done == room, done);
}

/* add(sums, column, measure, rows): the measure is empty for ones, or holds 4 or 8 bytes per tuple. No rows are all. */
static PyObject *add(PyObject *self, PyObject *args) {
    Py_buffer sums, column, measure, rows;
    if (!PyArg_ParseTuple(args, "w*y*y*y*", &sums, &column, &measure, &rows)) return NULL;
    int64_t *out = sums.buf;
    const uint32_t *codes = column.buf;
    const int32_t *light = measure.buf;
    const int64_t *wide = measure.buf;
    const uint64_t *words = rows.len ? rows.buf : NULL;
    const size_t size = COUNT(sums, int64_t), bytes = (size_t)measure.len;
    size_t n = COUNT(column, uint32_t);
    const int is_scattered = size > CACHED && n > 2 && (codes[1] - codes[0] > 8 || codes[n - 1] - codes[n - 2] > 8);
    int fits = !words || is_row_set(&rows, n);
    Py_BEGIN_ALLOW_THREADS
    if (has_vectors && fits && !bytes && n > 64 && (words || (size > CACHED && !is_scattered))) {
        const size_t done = (n - 1) / 64;
        fits = count_words(out, size, codes, words, done);
        codes += 64 * done, n -= 64 * done, words = words ? words + done : NULL;
    }
    const size_t lane = n / 4;
#define ADD_ONE(mass) \
    if (codes[i] < size) out[codes[i]] += (mass); \
    else fits = 0;
#define ADD_EACH(mass) \
    if (!words && is_scattered) for (size_t i = 0; i < n; i++) { \
        if (i + AHEAD < n) PREFETCH(out + codes[i + AHEAD]); \
        ADD_ONE(mass) \
    } else if (!words) { /* Four lanes far apart, so that an addition need not wait for the one before it in a run. */ \
        for (size_t first = 0; first < lane; first++) \
            for (size_t i = first, step = 0; step < 4; i += lane, step++) { ADD_ONE(mass) } \
        for (size_t i = 4 * lane; i < n; i++) { ADD_ONE(mass) } \
    } else for (size_t w = 0; w < WORDS(n); w++) for (uint64_t left = words[w]; left; left &= left - 1) { \
        const size_t i = 64 * w + LOWEST(left); \
        ADD_ONE(mass) \
    }
    if (fits && bytes == 0) { ADD_EACH(1) }
    else if (fits && bytes == 4 * n) { ADD_EACH(light[i]) }
    else if (fits && bytes == 8 * n) { ADD_EACH(wide[i]) }
    else fits = 0;
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&sums), PyBuffer_Release(&column), PyBuffer_Release(&measure), PyBuffer_Release(&rows);
    return outcome(fits, n);
}

/* The sums of runs of rising codes, as they are listed. The last is still open. */
typedef struct { uint32_t *codes, code, falls; int64_t *sums, sum; size_t done; } Runs;

static inline void extend(Runs *runs, uint32_t code, int64_t mass) {
    const int64_t is_same = code == runs->code;
    runs->falls |= code < runs->code;
    runs->done += (size_t)(!is_same & (runs->sum != 0));
    runs->codes[runs->done] = runs->code = code;
    runs->sums[runs->done] = runs->sum = (runs->sum & -is_same) + mass;
}

#ifdef VECTORS
VECTORS static size_t extend_by_words(Runs *shared, const uint32_t *codes, const uint64_t *words, size_t count, size_t room) {
    Runs runs = *shared;
    size_t w = 0;
    for (; w < count && !runs.falls && runs.done + 64 < room; w++, codes += 64) {
        uint64_t word = words ? words[w] : ~0ULL;
        const uint32_t members = (uint32_t)__builtin_popcountll(word);
        if (members) look_ahead(codes);
        if (members <= FEW / 2 || codes[63] - codes[0] >= members)
            for (; word; word &= word - 1) extend(&runs, codes[LOWEST(word)], 1);
        else for (uint64_t ends = ends_of_runs(codes) | 1ULL << 63; ends; ends &= ends - 1) {
            const uint64_t run = word & (ends ^ (ends - 1));
            extend(&runs, codes[LOWEST(ends)], __builtin_popcountll(run));
            word ^= run;
        }
    }
    *shared = runs;
    return w;
}
#else
#define extend_by_words(runs, codes, words, count, room) 0
#endif

/* sum_runs(codes, sums, column, measure, rows, size): the measure and the rows are as for `add`. It returns how many
 * sums it listed, or None if the codes fall somewhere or fill the outputs to within 64 places. */
static PyObject *sum_runs(PyObject *self, PyObject *args) {
    Py_buffer keys, sums, column, measure, rows;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "w*w*y*y*y*n", &keys, &sums, &column, &measure, &rows, &size)) return NULL;
    const uint32_t *codes = column.buf;
    const int32_t *light = measure.buf;
    const int64_t *wide = measure.buf;
    const uint64_t *words = rows.len ? rows.buf : NULL;
    const size_t n = COUNT(column, uint32_t), bytes = (size_t)measure.len, room = COUNT(keys, uint32_t);
    const int fits = sums.len == 2 * keys.len && (!words || is_row_set(&rows, n)) && (!bytes || bytes == 4 * n || bytes == 8 * n);
    Runs runs = {keys.buf, 0, 0, sums.buf, 0, 0};
    size_t w = 0;
    Py_BEGIN_ALLOW_THREADS
    if (has_vectors && fits && !bytes && n) w = extend_by_words(&runs, codes, words, (n - 1) / 64, room);
    for (; fits && w < WORDS(n) && !runs.falls && runs.done + 64 < room; w++) {
        for (uint64_t left = words ? words[w] : w < n / 64 ? ~0ULL : (1ULL << n % 64) - 1; left; left &= left - 1) {
            const size_t i = 64 * w + LOWEST(left);
            extend(&runs, codes[i], !bytes ? 1 : bytes == 4 * n ? light[i] : wide[i]);
        }
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&keys), PyBuffer_Release(&sums);
    PyBuffer_Release(&column), PyBuffer_Release(&measure), PyBuffer_Release(&rows);
    if (fits && (runs.falls || w < WORDS(n))) Py_RETURN_NONE;
    return outcome(fits && runs.code < (size_t)size, runs.done + (runs.sum != 0));
}

/* nonzero(keys, masses, sums): the outputs have room for one more than there are. */
static PyObject *nonzero(PyObject *self, PyObject *args) {
    Py_buffer keys, masses, sums;
    if (!PyArg_ParseTuple(args, "w*w*y*", &keys, &masses, &sums)) return NULL;
    uint32_t *key = keys.buf;
    int64_t *mass = masses.buf;
    const int64_t *sum = sums.buf;
    const size_t n = COUNT(sums, int64_t), room = masses.len == 2 * keys.len ? COUNT(keys, uint32_t) : 0;
    size_t done = 0;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < n && done < room; i++) {
        const int64_t own = sum[i];
        key[done] = (uint32_t)i, mass[done] = own;
        done += own != 0;
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&keys), PyBuffer_Release(&masses), PyBuffer_Release(&sums);
    return outcome(done < room, done);
}

/* deal(out, array, groups, starts): the items are 4 or 8 bytes wide. Each group's start is moved on to its end. */
static PyObject *deal(PyObject *self, PyObject *args) {
    Py_buffer out, array, groups, starts;
    if (!PyArg_ParseTuple(args, "w*y*y*w*", &out, &array, &groups, &starts)) return NULL;
    const uint32_t *group = groups.buf;
    uint64_t *next = starts.buf;
    const size_t n = COUNT(groups, uint32_t), size = COUNT(starts, uint64_t), bytes = (size_t)array.len;
    size_t i = 0;
    Py_BEGIN_ALLOW_THREADS
#define DEAL_EACH(type) \
    for (; i < n && group[i] < size && next[group[i]] < n; i++) \
        ((type *)out.buf)[next[group[i]]++] = ((const type *)array.buf)[i];
    if (out.len == array.len && bytes == 4 * n) { DEAL_EACH(uint32_t) }
    else if (out.len == array.len && bytes == 8 * n) { DEAL_EACH(uint64_t) }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&out), PyBuffer_Release(&array), PyBuffer_Release(&groups), PyBuffer_Release(&starts);
    return outcome(i == n, n);
}

/* stir(hashes, column): one round of `hashes` in core/arrays.py. */
static PyObject *stir(PyObject *self, PyObject *args) {
    Py_buffer hashes, column;
    if (!PyArg_ParseTuple(args, "w*y*", &hashes, &column)) return NULL;
    uint64_t *out = hashes.buf;
    const int32_t *codes = column.buf;
    const size_t n = COUNT(column, int32_t), done = n == COUNT(hashes, uint64_t) ? n : 0;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < done; i++) {
        const uint64_t mixed = (out[i] + (uint64_t)codes[i]) * 0x9E3779B97F4A7C15ULL;
        out[i] = mixed ^ mixed >> 29;
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&hashes), PyBuffer_Release(&column);
    return outcome(done == n, n);
}

/* recode(column, table) */
static PyObject *recode(PyObject *self, PyObject *args) {
    Py_buffer column, table;
    if (!PyArg_ParseTuple(args, "w*y*", &column, &table)) return NULL;
    uint32_t *codes = column.buf;
    const uint32_t *to = table.buf;
    const size_t n = COUNT(column, uint32_t), size = COUNT(table, uint32_t);
    size_t i = 0;
    Py_BEGIN_ALLOW_THREADS
    if (size > CACHED) for (; i + AHEAD < n && codes[i] < size; i++) PREFETCH(to + codes[i + AHEAD]), codes[i] = to[codes[i]];
    for (; i < n && codes[i] < size; i++) codes[i] = to[codes[i]];
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&column), PyBuffer_Release(&table);
    return outcome(i == n, n);
}

/* mark(flags, column, is_shared) */
static PyObject *mark(PyObject *self, PyObject *args) {
    Py_buffer flags, column;
    int is_shared;
    if (!PyArg_ParseTuple(args, "w*y*p", &flags, &column, &is_shared)) return NULL;
    uint8_t *seen = flags.buf;
    const uint32_t *codes = column.buf;
    const size_t n = COUNT(column, uint32_t), size = (size_t)flags.len;
    size_t i = 0;
    Py_BEGIN_ALLOW_THREADS
    /* Where threads share the flags, reading first keeps their cache lines from bouncing between cores. */
    if (is_shared) { for (; i < n && codes[i] < size; i++) if (!seen[codes[i]]) seen[codes[i]] = 1; }
    else for (; i < n && codes[i] < size; i++) seen[codes[i]] = 1;
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&flags), PyBuffer_Release(&column);
    return outcome(i == n, n);
}

/* pair_buckets(buckets, first, second, bits) */
static PyObject *pair_buckets(PyObject *self, PyObject *args) {
    Py_buffer buckets, first, second;
    int bits;
    if (!PyArg_ParseTuple(args, "w*y*y*i", &buckets, &first, &second, &bits)) return NULL;
    uint32_t *restrict out = buckets.buf;
    const uint32_t *a = first.buf, *b = second.buf;
    const int fits = first.len == buckets.len && second.len == buckets.len && bits > 0 && bits < 32;
    const size_t n = fits ? COUNT(buckets, uint32_t) : 0;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < n; i++) {
        const uint32_t mixed = a[i] * 0x9E3779B1u;
        out[i] = ((mixed ^ mixed >> 15) + b[i]) * 0x85EBCA77u >> (32 - bits);
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&buckets), PyBuffer_Release(&first), PyBuffer_Release(&second);
    return outcome(fits, n);
}

static PyMethodDef methods[] = {
    {"narrow", narrow, METH_VARARGS, NULL},
    {"count", count, METH_VARARGS, NULL},
    {"take", take, METH_VARARGS, NULL},
    {"add", add, METH_VARARGS, NULL},
    {"sum_runs", sum_runs, METH_VARARGS, NULL},
    {"nonzero", nonzero, METH_VARARGS, NULL},
    {"deal", deal, METH_VARARGS, NULL},
    {"stir", stir, METH_VARARGS, NULL},
    {"recode", recode, METH_VARARGS, NULL},
    {"mark", mark, METH_VARARGS, NULL},
    {"pair_buckets", pair_buckets, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernels", NULL, -1, methods};

PyMODINIT_FUNC PyInit__kernels(void) {
    start_vectors();
    return PyModule_Create(&module);
}
