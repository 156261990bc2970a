/* Splits plain delimited text, which has no quotes and the same number of cells in each line, straight into codes.
 * It gives up on anything else, and delimited/parser.py falls back to pyarrow. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#if !defined(__BYTE_ORDER__) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the word-at-a-time loops need GCC or Clang on a little-endian machine"
#endif

enum { SKIP, NUMBER, TEXT };                       /* what to do with a column */
enum { DONE = -1, IRREGULAR = -2, NO_MEMORY = -3 }; /* otherwise, the column that holds more than numbers */
#define EACH_BYTE(b) (0x0101010101010101ULL * (uint8_t)(b))

typedef struct { uint32_t hash, code_plus_one; } Slot;

/* The distinct values of a text column, laid out as an Arrow array, with a hash table over them. */
typedef struct {
    int32_t *codes;
    Slot *slots;
    int64_t *offsets;
    char *bytes;
    size_t count, capacity, room;
} Column;

static inline uint64_t word_at(const char *p, const char *end) {
    uint64_t word = 0;
    if (p + 8 <= end) memcpy(&word, p, 8);
    else memcpy(&word, p, (size_t)(end - p));
    return word;
}

static inline uint64_t zero_bytes(uint64_t word) { return (word - EACH_BYTE(1)) & ~word & EACH_BYTE(0x80); }

/* Finds the end of the cell at p, and hashes it on the way. The text ends with a line feed. */
static inline const char *scan_cell(const char *p, const char *end, char sep, uint64_t *hash) {
    for (;; p += 8) {
        uint64_t word = word_at(p, end);
        const uint64_t stops =
            zero_bytes(word ^ EACH_BYTE(sep)) | zero_bytes(word ^ EACH_BYTE('\n')) | zero_bytes(word ^ EACH_BYTE('\r'));
        const int length = stops ? __builtin_ctzll(stops) / 8 : 8;
        if (stops) word &= (1ULL << 8 * length) - 1;
        *hash = (*hash ^ *hash >> 31 ^ word) * 0x9E3779B97F4A7C15ULL;
        if (stops) return p + length;
    }
}

/* The number that the first one to eight bytes spell, as digits from 0 to 9. */
static inline uint64_t number_of(uint64_t digits, int length) {
    uint64_t value = digits << 8 * (8 - length);
    value = value * (10 << 8 | 1) >> 8 & 0x00FF00FF00FF00FFULL;
    value = value * (100 << 16 | 1) >> 16 & 0x0000FFFF0000FFFFULL;
    return value * (10000ULL << 32 | 1) >> 32;
}

/* Reads up to nine digits with no leading zero: text that the number gives back exactly. NULL for anything else. */
static inline const char *scan_number(const char *p, const char *end, int32_t *number) {
    const uint64_t digits = word_at(p, end) ^ EACH_BYTE('0');
    const uint64_t others = ((digits + EACH_BYTE(0x76)) | digits) & EACH_BYTE(0x80);
    int length = others ? __builtin_ctzll(others) / 8 : 8;
    if (length == 0 || (length > 1 && *p == '0')) return NULL;
    uint64_t value = number_of(digits, length);
    if (length == 8 && p[8] >= '0' && p[8] <= '9') value = value * 10 + (uint64_t)(p[length++] - '0');
    *number = (int32_t)value;
    return p + length;
}

static int grow_table(Column *column) {
    const size_t capacity = column->capacity ? 4 * column->capacity : 1024;
    int64_t *offsets = realloc(column->offsets, (capacity / 2 + 1) * sizeof(int64_t));
    if (!offsets) return 0;
    column->offsets = offsets;
    offsets[0] = 0;
    Slot *slots = calloc(capacity, sizeof(Slot));
    if (!slots) return 0;
    for (size_t i = 0; i < column->capacity; i++) {
        if (!column->slots[i].code_plus_one) continue;
        size_t place = column->slots[i].hash & (capacity - 1);
        while (slots[place].code_plus_one) place = (place + 1) & (capacity - 1);
        slots[place] = column->slots[i];
    }
    free(column->slots);
    column->slots = slots, column->capacity = capacity;
    return 1;
}

/* The code of a value, which is added if it is new. Negative when memory runs out. */
static inline int32_t code_of(Column *column, const char *value, size_t length, uint64_t mixed) {
    if (2 * column->count >= column->capacity && !grow_table(column)) return -1;
    const uint32_t hash = (uint32_t)((mixed ^ mixed >> 32) * 0xBF58476D1CE4E5B9ULL >> 32);
    size_t place = hash & (column->capacity - 1);
    for (; column->slots[place].code_plus_one; place = (place + 1) & (column->capacity - 1)) {
        const Slot slot = column->slots[place];
        if (slot.hash != hash) continue;
        const int64_t *span = column->offsets + slot.code_plus_one - 1;
        if ((size_t)(span[1] - span[0]) == length && !memcmp(column->bytes + span[0], value, length))
            return (int32_t)slot.code_plus_one - 1;
    }
    const size_t used = (size_t)column->offsets[column->count];
    if (used + length >= column->room) {
        char *bytes = realloc(column->bytes, column->room = 2 * (used + length) + 4096);
        if (!bytes) return -1;
        column->bytes = bytes;
    }
    memcpy(column->bytes + used, value, length);
    column->offsets[++column->count] = (int64_t)(used + length);
    column->slots[place] = (Slot){hash, (uint32_t)column->count};
    return (int32_t)column->count - 1;
}

#ifdef __SSE2__
#include <emmintrin.h>

static inline size_t ones(uint64_t word) { /* Without the instruction, the compiler's own would be a call. */
    word -= word >> 1 & EACH_BYTE(0x55);
    word = (word & EACH_BYTE(0x33)) + (word >> 2 & EACH_BYTE(0x33));
    return (size_t)(((word + (word >> 4)) & EACH_BYTE(0x0F)) * EACH_BYTE(1) >> 56);
}

/* A bit for each of 64 bytes that is no digit. */
static inline uint64_t non_digits(const char *p) {
    uint64_t bits = 0;
    for (int i = 0; i < 64; i += 16) {
        const __m128i shifted = _mm_add_epi8(_mm_loadu_si128((const __m128i *)(p + i)), _mm_set1_epi8(128 - '0'));
        bits |= (uint64_t)(uint16_t)_mm_movemask_epi8(_mm_cmpgt_epi8(shifted, _mm_set1_epi8(-128 + 9))) << i;
    }
    return bits;
}

/* Splits rows for as long as every cell is a number of up to eight digits. Returns how many, and moves past them.
 * The ends of a stretch of cells are listed first, so that no cell waits for the one before it, and nothing branches. */
static size_t split_numbers(const char **from, const char *end, char sep, size_t width, const Column *columns, size_t rows) {
    enum { STRETCH = 4096 };
    int32_t stops[STRETCH + 17] = {-1};
    size_t row = 0;
    for (const char *text = *from; end - text >= STRETCH + 8; text = *from) {
        int32_t *next = stops + 1;
        for (int32_t block = 0; block < STRETCH; block += 64) {
            uint64_t bits = non_digits(text + block);
            int32_t *place = next;
            next += ones(bits);
            do for (int i = 0; i < 16; i++, bits &= bits - 1) *place++ = block + __builtin_ctzll(bits | 1ULL << 63);
            while (bits);
        }
        const size_t whole = (size_t)(next - stops - 1) / width;
        if (!whole || whole > rows - row) break;
        uint64_t faults = 0;
        for (size_t n = 0; n < width; n++) {
            const uint8_t expected = (uint8_t)(n + 1 == width ? '\n' : sep);
            int32_t unused[STRETCH], *restrict codes = columns[n].codes ? columns[n].codes + row : unused;
            for (const int32_t *stop = stops + n, *last = stop + whole * width; stop < last; stop += width) {
                const uint32_t more = (uint32_t)(stop[1] - stop[0] - 2); /* The digits after the first. */
                const uint64_t digits = word_at(text + stop[0] + 1, text + stop[0] + 9) ^ EACH_BYTE('0');
                faults |= (more >> 3) | ((uint8_t)text[stop[1]] ^ expected) | (more & ((digits & 255) - 1) >> 8);
                *codes++ = (int32_t)number_of(digits, (int)(more % 8) + 1);
            }
        }
        if (faults) break;
        row += whole, *from += stops[whole * width] + 1;
    }
    return row;
}
#else
#define split_numbers(from, end, sep, width, columns, rows) 0
#endif

static Py_ssize_t split_rows(const char *p, const char *end, char sep, const char *kinds, Py_ssize_t width,
                             Column *columns, size_t rows, uint64_t seed) {
    size_t row = memchr(kinds, TEXT, (size_t)width) ? 0 : split_numbers(&p, end, sep, (size_t)width, columns, rows);
    for (; row < rows; row++) {
        for (Py_ssize_t n = 0; n < width; n++) {
            if (p >= end) return IRREGULAR;
            const char *cell = p;
            uint64_t hash = seed;
            if (kinds[n] == NUMBER) {
                if (!(p = scan_number(p, end, columns[n].codes + row))) return n;
            } else {
                p = scan_cell(p, end, sep, &hash);
                if (kinds[n] == TEXT && (columns[n].codes[row] = code_of(columns + n, cell, (size_t)(p - cell), hash)) < 0)
                    return NO_MEMORY;
            }
            if (n + 1 == width && *p == '\r') p++;
            if (*p != (n + 1 == width ? '\n' : sep))
                return kinds[n] == NUMBER && *p != sep && *p != '\n' && *p != '\r' ? n : IRREGULAR;
            p++;
        }
    }
    return p == end ? DONE : IRREGULAR;
}

/* split(text, sep, kinds, codes, rows, seed) fills `codes` with `rows` codes for each column that is not skipped.
 * It returns a list of each column's (offsets, bytes) or None; or the index of a NUMBER column that must be read
 * as TEXT; or None for irregular text. A random seed keeps crafted values from flooding the hash table. */
static PyObject *split(PyObject *self, PyObject *args) {
    Py_buffer text, codes;
    const char *kinds;
    char sep;
    Py_ssize_t width, rows, status = IRREGULAR;
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "y*cy#w*nK", &text, &sep, &kinds, &width, &codes, &rows, &seed)) return NULL;
    const char *start = text.buf, *end = start + text.len;
    Column *columns = calloc((size_t)width + 1, sizeof(Column));
    Py_ssize_t wanted = 0;
    for (Py_ssize_t n = 0; columns && n < width; n++)
        if (kinds[n] != SKIP) columns[n].codes = (int32_t *)codes.buf + rows * wanted++;
    if (!columns) status = NO_MEMORY;
    else if (rows > 0 && text.len && end[-1] == '\n' && codes.len >= rows * wanted * (Py_ssize_t)sizeof(int32_t)) {
        Py_BEGIN_ALLOW_THREADS
        status = split_rows(start, end, sep, kinds, width, columns, (size_t)rows, seed);
        Py_END_ALLOW_THREADS
    }
    PyObject *result = status == DONE        ? PyList_New(width)
                       : status == IRREGULAR ? Py_NewRef(Py_None)
                       : status == NO_MEMORY ? PyErr_NoMemory()
                                             : PyLong_FromSsize_t(status);
    for (Py_ssize_t n = 0; columns && n < width; n++) {
        const Column column = columns[n];
        if (status == DONE && result) {
            PyObject *values = kinds[n] != TEXT ? Py_NewRef(Py_None)
                : Py_BuildValue("y#y#", (char *)column.offsets, (Py_ssize_t)((column.count + 1) * sizeof(int64_t)),
                                column.bytes, (Py_ssize_t)column.offsets[column.count]);
            if (values) PyList_SET_ITEM(result, n, values);
            else Py_CLEAR(result);
        }
        free(column.slots), free(column.offsets), free(column.bytes);
    }
    free(columns);
    PyBuffer_Release(&text), PyBuffer_Release(&codes);
    return result;
}

/* count_feeds(text) */
static PyObject *count_feeds(PyObject *self, PyObject *args) {
    Py_buffer text;
    if (!PyArg_ParseTuple(args, "y*", &text)) return NULL;
    const char *p = text.buf, *end = p + text.len;
    size_t total = 0;
    Py_BEGIN_ALLOW_THREADS
    for (; end - p >= 192; p += 192) { /* A count that fits a byte is vectorised. */
        uint8_t some = 0;
        for (int i = 0; i < 192; i++) some += p[i] == '\n';
        total += some;
    }
    for (; p < end; p++) total += *p == '\n';
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&text);
    return PyLong_FromSize_t(total);
}

static PyMethodDef methods[] = {
    {"split", split, METH_VARARGS, NULL},
    {"count_feeds", count_feeds, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_splitter", NULL, -1, methods};

PyMODINIT_FUNC PyInit__splitter(void) { return PyModule_Create(&module); }
