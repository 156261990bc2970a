/* Hashes and sorts the values of Arrow arrays. distinct.py owns the memory, and holds Arrow's form of each job.
 * With millions of values the time goes on waiting for memory, so both ask for it some way ahead. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#if !defined(__SIZEOF_INT128__) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "these loops need GCC or Clang on a 64-bit little-endian machine"
#endif

#define COUNT(buffer, type) ((size_t)(buffer).len / sizeof(type))
enum { BATCH = 64, FEW = 12 };

/* Values of one width end to end or, with a width of 0, between offsets. */
typedef struct { int64_t *offsets; char *bytes; size_t width; } Values;

static inline char *start_of(Values v, size_t i) { return v.bytes + (v.width ? i * v.width : (size_t)v.offsets[i]); }
static inline size_t length_of(Values v, size_t i) { return v.width ? v.width : (size_t)(v.offsets[i + 1] - v.offsets[i]); }

/* Whether n values lie within their buffers. */
static int is_whole(const Py_buffer *offsets, const Py_buffer *bytes, size_t width, size_t n) {
    if (width) return n * width <= (size_t)bytes->len;
    const int64_t *at = offsets->buf;
    if (COUNT(*offsets, int64_t) <= n) return 0;
    int rising = at[0] >= 0 && at[n] <= bytes->len;
    for (size_t i = 0; i < n; i++) rising &= at[i] <= at[i + 1];
    return rising;
}

static PyObject *outcome(int fits, PyObject *result) {
    if (fits) return result;
    Py_XDECREF(result);
    return PyErr_Format(PyExc_IndexError, "an array's values lie outside its buffers");
}

/* The first eight bytes, or all if there are fewer, with zeros after them. */
static inline uint64_t word_at(const char *p, size_t length) {
    uint64_t word = 0;
    uint32_t low, high;
    if (length >= 8) return memcpy(&word, p, 8), word;
    if (length >= 4) return memcpy(&low, p, 4), memcpy(&high, p + length - 4, 4), low | (uint64_t)high << 8 * (length - 4);
    for (size_t i = 0; i < length; i++) word |= (uint64_t)(uint8_t)p[i] << 8 * i;
    return word;
}

static inline uint64_t mix(uint64_t a, uint64_t b) {
    const __uint128_t product = (__uint128_t)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/* A slot holds a value's key, and its code plus one. A value of up to 12 bytes is its own key, filled up with 0xFF, so
 * finding it costs one read of memory. Any other has its hash as the head, and LONG as the tail. */
typedef struct { uint64_t head; uint32_t tail, taken; } Slot;
enum { SHORT = 12, LONG = 0x00FFFFFE };
static const char FILLING[2 * SHORT] = {[SHORT ... 2 * SHORT - 1] = (char)0xFF};

/* `end` is as far as may be read. The seed is random, since whoever wrote a log could fill it with values that collide. */
static inline Slot key_of(const char *p, size_t length, const char *end, uint64_t seed) {
    if (length <= SHORT && !(length && (uint8_t)p[length - 1] == 0xFF)) {
        char copy[SHORT] = {0};
        const char *from = end - p >= SHORT ? p : memcpy(copy, p, length), *filling = FILLING + SHORT - length;
        const Slot key = {word_at(from, 8) | word_at(filling, 8), (uint32_t)(word_at(from + 8, 4) | word_at(filling + 8, 4)), 0};
        if (key.tail != LONG) return key;
    }
    uint64_t hash = seed + length * 0x9E3779B97F4A7C15ULL;
    for (size_t i = 0; i + 8 < length; i += 8) hash = mix(hash ^ word_at(p + i, 8), seed | 1);
    return (Slot){mix(hash ^ word_at(length > 8 ? p + length - 8 : p, length), seed | 1), LONG, 0};
}

static inline size_t share_of(uint32_t fraction, size_t size) { return (size_t)((__uint128_t)fraction * size >> 32); }

/* Keys keep their order in tables of any size. */
static inline size_t first_choice(Slot key, size_t size, uint64_t seed) {
    return share_of((uint32_t)mix(mix(key.head ^ seed, seed | 1) ^ key.tail, 0x9E3779B97F4A7C15ULL), size);
}

/* The first slot from `at` on that is empty or has this key. */
static inline size_t probe(const Slot *slots, size_t size, size_t at, Slot key) {
    for (;; at++) {
        if (at == size) at = 0;
        if (!((slots[at].head ^ key.head) | (slots[at].tail ^ key.tail)) || !slots[at].taken) return at;
    }
}

static size_t append(Values list, size_t count, const char *p, size_t length) {
    memcpy(start_of(list, count), p, length);
    if (!list.width) list.offsets[count + 1] = list.offsets[count] + (int64_t)length;
    return count + 1;
}

static size_t code_all(Slot *slots, size_t size, Values list, size_t count, Values new, size_t n, int32_t *codes,
                       uint64_t seed, int adds) {
    Slot keys[BATCH];
    size_t places[BATCH];
    const char *end = start_of(new, n);
    for (size_t first = 0; first < n; first += BATCH) {
        const size_t batch = n - first < BATCH ? n - first : BATCH;
        int any_long = 0;
        for (size_t i = 0; i < batch; i++) {
            keys[i] = key_of(start_of(new, first + i), length_of(new, first + i), end, seed);
            places[i] = first_choice(keys[i], size, seed);
            any_long |= keys[i].tail == LONG;
            __builtin_prefetch(slots + places[i]);
            __builtin_prefetch(slots + places[i] + 2);
        }
        for (size_t i = 0; any_long && i < batch; i++) {
            places[i] = probe(slots, size, places[i], keys[i]);
            keys[i].taken = keys[i].tail == LONG ? slots[places[i]].taken : 0;
            if (keys[i].taken && !list.width) __builtin_prefetch(list.offsets + keys[i].taken - 1);
        }
        for (size_t i = 0; any_long && i < batch; i++) if (keys[i].taken) __builtin_prefetch(start_of(list, keys[i].taken - 1));
        for (size_t i = 0; i < batch; i++) {
            const char *p = start_of(new, first + i);
            const size_t length = length_of(new, first + i);
            size_t at = probe(slots, size, places[i], keys[i]);
            while (keys[i].tail == LONG && slots[at].taken &&
                   (length_of(list, slots[at].taken - 1) != length || memcmp(start_of(list, slots[at].taken - 1), p, length)))
                at = probe(slots, size, at + 1, keys[i]);
            if (!slots[at].taken && adds) {
                count = append(list, count, p, length);
                slots[at] = (Slot){keys[i].head, keys[i].tail, (uint32_t)count};
            }
            codes[first + i] = (int32_t)(slots[at].taken ? slots[at].taken - 1 : count);
        }
    }
    return count;
}

/* code(slots, offsets, bytes, count, new offsets, new bytes, width, codes, seed, adds): finds each new value's code.
 * One not met before is listed if `adds`, for which there must be room, and else gets `count`. Returns the count. */
static PyObject *code(PyObject *self, PyObject *args) {
    Py_buffer slots, offsets, bytes, new_offsets, new_bytes, codes;
    Py_ssize_t listed, width;
    unsigned long long seed;
    int adds;
    if (!PyArg_ParseTuple(args, "w*w*w*ny*y*nw*Kp", &slots, &offsets, &bytes, &listed, &new_offsets, &new_bytes, &width,
                          &codes, &seed, &adds))
        return NULL;
    const Values list = {offsets.buf, bytes.buf, (size_t)width}, new = {new_offsets.buf, new_bytes.buf, (size_t)width};
    const size_t n = COUNT(codes, int32_t), size = COUNT(slots, Slot);
    size_t count = (size_t)listed;
    int fits;
    Py_BEGIN_ALLOW_THREADS
    fits = is_whole(&new_offsets, &new_bytes, new.width, n) && count < size;
    if (fits && adds)
        fits = count + n < size && (width || count + n < COUNT(offsets, int64_t)) &&
               start_of(list, count) - list.bytes + (start_of(new, n) - start_of(new, 0)) <= bytes.len;
    if (fits) count = code_all(slots.buf, size, list, count, new, n, codes.buf, seed, adds);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&slots), PyBuffer_Release(&offsets), PyBuffer_Release(&bytes);
    PyBuffer_Release(&new_offsets), PyBuffer_Release(&new_bytes), PyBuffer_Release(&codes);
    return outcome(fits, PyLong_FromSize_t(count));
}

/* move(larger, slots, seed): fills empty slots from fewer. Both are walked nearly in order, and no value is read. */
static PyObject *move(PyObject *self, PyObject *args) {
    Py_buffer larger, smaller;
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "w*y*K", &larger, &smaller, &seed)) return NULL;
    Slot *to = larger.buf;
    const Slot *from = smaller.buf;
    const size_t size = COUNT(larger, Slot), n = COUNT(smaller, Slot);
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < n && n < size; i++) {
        if (!from[i].taken) continue;
        size_t at = first_choice(from[i], size, seed);
        while (to[at].taken) at = at + 1 == size ? 0 : at + 1;
        to[at] = from[i];
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&larger), PyBuffer_Release(&smaller);
    return outcome(n < size, PyLong_FromSize_t(size));
}

/* Text is sorted seven bytes at a time. A key is those bytes, and then how many there are, or 8 if more follow. */
typedef struct { uint64_t key, row; } Item;
#define BY_ROW SIZE_MAX /* the depth at which equal values are put in the order of their rows */

static void load_keys(Item *items, size_t n, Values text, size_t depth) {
    for (size_t i = 0; i < n; i++) {
        if (depth == BY_ROW) {
            items[i].key = items[i].row;
            continue;
        }
        if (i + 32 < n) __builtin_prefetch(text.offsets + items[i + 32].row);
        if (i + 16 < n) __builtin_prefetch(start_of(text, items[i + 16].row) + depth);
        const size_t left = length_of(text, items[i].row) - depth;
        const uint64_t word = __builtin_bswap64(word_at(start_of(text, items[i].row) + depth, left));
        items[i].key = (word & ~(uint64_t)0xFF) | (left < 8 ? left : 8);
    }
}

/* Moves the keys below a limit to the front, with no branch to mispredict, and counts them. */
static size_t partition(Item *items, size_t n, uint64_t limit) {
    size_t below = 0;
    for (size_t i = 0; i < n; i++) {
        const Item item = items[i];
        items[i] = items[below];
        items[below] = item;
        below += item.key < limit;
    }
    return below;
}

static inline int precedes(Item a, Item b, Values text) {
    if (a.key != b.key) return a.key < b.key;
    const size_t one = length_of(text, a.row), two = length_of(text, b.row);
    const int order = memcmp(start_of(text, a.row), start_of(text, b.row), one < two ? one : two);
    return order ? order < 0 : one != two ? one < two : a.row < b.row;
}

typedef struct { Item *items; size_t n, depth; } Run;

/* Three-way quicksort with random pivots. It loops on the largest run, so the stack stays shallow for any text. */
static void sort_run(Run run, Values text, uint64_t *random) {
    while (run.n > FEW) {
        uint64_t keys[3];
        for (int i = 0; i < 3; i++) {
            *random = *random * 6364136223846793005ULL + 1442695040888963407ULL;
            keys[i] = run.items[share_of((uint32_t)(*random >> 32), run.n)].key;
        }
        const uint64_t low = keys[0] < keys[1] ? keys[0] : keys[1], high = keys[0] ^ keys[1] ^ low;
        const uint64_t pivot = keys[2] < low ? low : keys[2] > high ? high : keys[2];
        const size_t less = partition(run.items, run.n, pivot);
        /* Keys equal to the pivot are set apart only once none is below them, which spares a pass. */
        const size_t equal = less ? 0 : partition(run.items, run.n, pivot + 1);
        Run one = {run.items, less + equal, run.depth}, two = {run.items + one.n, run.n - one.n, run.depth};
        if (equal > 1) {
            one.depth = (pivot & 0xFF) == 8 ? run.depth + 7 : BY_ROW;
            load_keys(one.items, one.n, text, one.depth);
        }
        sort_run(one.n < two.n ? one : two, text, random);
        run = one.n < two.n ? two : one;
    }
    for (size_t i = 1; i < run.n; i++) {
        const Item item = run.items[i];
        size_t j = i;
        for (; j && precedes(item, run.items[j - 1], text); j--) run.items[j] = run.items[j - 1];
        run.items[j] = item;
    }
}

/* sort(items, offsets, bytes, seed): leaves the rows in order, as the second word of each item. */
static PyObject *sort(PyObject *self, PyObject *args) {
    Py_buffer buffer, offsets, bytes;
    unsigned long long seed;
    if (!PyArg_ParseTuple(args, "w*y*y*K", &buffer, &offsets, &bytes, &seed)) return NULL;
    const Run run = {buffer.buf, COUNT(buffer, Item), 0};
    const Values text = {offsets.buf, bytes.buf, 0};
    uint64_t random = seed;
    int fits;
    Py_BEGIN_ALLOW_THREADS
    if ((fits = is_whole(&offsets, &bytes, 0, run.n))) {
        for (size_t i = 0; i < run.n; i++) run.items[i].row = i;
        load_keys(run.items, run.n, text, 0);
        sort_run(run, text, &random);
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&buffer), PyBuffer_Release(&offsets), PyBuffer_Release(&bytes);
    return outcome(fits, PyLong_FromSize_t(run.n));
}

static PyMethodDef methods[] = {
    {"code", code, METH_VARARGS, NULL},
    {"move", move, METH_VARARGS, NULL},
    {"sort", sort, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_values", NULL, -1, methods};

PyMODINIT_FUNC PyInit__values(void) { return PyModule_Create(&module); }
