/* Loops over the values of a dimension, which run between passes. arrays.py holds the NumPy form of each, and says
 * what it does. They avoid the branches that a long tail would make hard to predict. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

#define COUNT(buffer, type) ((size_t)(buffer).len / sizeof(type))
#define BY_WIDTH(width, LOOP) \
    if ((width) == 1) { LOOP(uint8_t) } \
    else if ((width) == 4) { LOOP(uint32_t) } \
    else if ((width) == 8) { LOOP(uint64_t) }

static PyObject *outcome(int fits, size_t number) {
    return fits ? PyLong_FromSize_t(number) : PyErr_Format(PyExc_IndexError, "a place is out of range");
}

/* gather(out, array, places, width) */
static PyObject *gather(PyObject *self, PyObject *args) {
    Py_buffer out, array, places;
    Py_ssize_t width;
    if (!PyArg_ParseTuple(args, "w*y*y*n", &out, &array, &places, &width)) return NULL;
    const uint32_t *at = places.buf;
    const size_t n = COUNT(places, uint32_t);
    size_t i = 0;
    Py_BEGIN_ALLOW_THREADS
#define GATHER(type) \
    type *to = out.buf; \
    const type *from = array.buf; \
    const size_t size = COUNT(out, type) == n ? COUNT(array, type) : 0; \
    for (; i < n && at[i] < size; i++) to[i] = from[at[i]];
    BY_WIDTH(width, GATHER)
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&out), PyBuffer_Release(&array), PyBuffer_Release(&places);
    return outcome(i == n, n);
}

/* compress(out, array, flags, width): `out` has room for one more than is flagged. */
static PyObject *compress(PyObject *self, PyObject *args) {
    Py_buffer out, array, flags;
    Py_ssize_t width;
    if (!PyArg_ParseTuple(args, "w*y*y*n", &out, &array, &flags, &width)) return NULL;
    const uint8_t *flag = flags.buf;
    const size_t n = (size_t)flags.len;
    size_t i = 0, done = 0;
    Py_BEGIN_ALLOW_THREADS
#define COMPRESS(type) \
    type *to = out.buf; \
    const type *from = array.buf; \
    const size_t room = COUNT(array, type) == n ? COUNT(out, type) : 0; \
    for (; i < n && done < room; i++) to[done] = from[i], done += flag[i] != 0;
    BY_WIDTH(width, COMPRESS)
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&out), PyBuffer_Release(&array), PyBuffer_Release(&flags);
    return outcome(i == n, done);
}

/* set_bits(bits, codes) */
static PyObject *set_bits(PyObject *self, PyObject *args) {
    Py_buffer bits, codes;
    if (!PyArg_ParseTuple(args, "w*y*", &bits, &codes)) return NULL;
    uint8_t *restrict bit = bits.buf;
    const uint32_t *restrict code = codes.buf;
    const size_t n = COUNT(codes, uint32_t), size = (size_t)bits.len;
    size_t i = 0;
    Py_BEGIN_ALLOW_THREADS
    for (; i < n && code[i] / 8 < size; i++) bit[code[i] / 8] |= (uint8_t)(1 << code[i] % 8);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&bits), PyBuffer_Release(&codes);
    return outcome(i == n, n);
}

/* count_small(counts, large, numbers): `counts` has four counters for each small number, so that an addition need not
 * wait for the one before it. `large` has room for all the numbers. Returns how many of them it was given. */
static PyObject *count_small(PyObject *self, PyObject *args) {
    Py_buffer counts, large, numbers;
    if (!PyArg_ParseTuple(args, "w*w*y*", &counts, &large, &numbers)) return NULL;
    uint64_t *count = counts.buf, *others = large.buf;
    const uint64_t *number = numbers.buf;
    const int fits = large.len == numbers.len;
    const size_t n = fits ? COUNT(numbers, uint64_t) : 0, limit = COUNT(counts, uint64_t) / 4;
    size_t done = 0;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; i < n; i++) {
        if (number[i] < limit) count[4 * number[i] + i % 4]++;
        else others[done++] = number[i];
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&counts), PyBuffer_Release(&large), PyBuffer_Release(&numbers);
    return outcome(fits, done);
}

/* merge(codes, masses, first codes, first masses, second codes, second masses, sign): the outputs have room for both. */
static PyObject *merge(PyObject *self, PyObject *args) {
    Py_buffer all[6];
    long long sign;
    if (!PyArg_ParseTuple(args, "w*w*y*y*y*y*L", all, all + 1, all + 2, all + 3, all + 4, all + 5, &sign)) return NULL;
    int32_t *code = all[0].buf;
    int64_t *mass = all[1].buf;
    const int32_t *a = all[2].buf, *b = all[4].buf;
    const int64_t *x = all[3].buf, *y = all[5].buf;
    const size_t n = COUNT(all[2], int32_t), m = COUNT(all[4], int32_t);
    int fits = COUNT(all[0], int32_t) >= n + m;
    for (int i = 0; i < 6; i += 2) fits &= all[i + 1].len == 2 * all[i].len;
    size_t i = 0, j = 0, done = 0;
    Py_BEGIN_ALLOW_THREADS
    if (fits && m < n / 16) for (; j < m; j++) { /* Long stretches are only copied. */
        for (; i < n && a[i] < b[j]; i++, done++) code[done] = a[i], mass[done] = x[i];
        const int64_t sum = (i < n && a[i] == b[j] ? x[i++] : 0) + sign * y[j];
        code[done] = b[j], mass[done] = sum, done += sum != 0;
    }
    while (fits && i < n && j < m) {
        const int64_t first = a[i] <= b[j], second = b[j] <= a[i], sum = (x[i] & -first) + sign * (y[j] & -second);
        code[done] = a[i] < b[j] ? a[i] : b[j], mass[done] = sum, done += sum != 0;
        i += (size_t)first, j += (size_t)second;
    }
    for (; fits && i < n; i++, done++) code[done] = a[i], mass[done] = x[i];
    for (; fits && j < m; j++, done++) code[done] = b[j], mass[done] = sign * y[j];
    Py_END_ALLOW_THREADS
    for (int i = 0; i < 6; i++) PyBuffer_Release(all + i);
    return outcome(fits, done);
}

/* align(out, wanted, codes, masses): `out` starts as zeros. */
static PyObject *align(PyObject *self, PyObject *args) {
    Py_buffer out, wanted, codes, masses;
    if (!PyArg_ParseTuple(args, "w*y*y*y*", &out, &wanted, &codes, &masses)) return NULL;
    int64_t *to = out.buf;
    const int32_t *a = wanted.buf, *b = codes.buf;
    const int64_t *mass = masses.buf;
    const int fits = out.len == 2 * wanted.len && masses.len == 2 * codes.len;
    const size_t n = fits ? COUNT(wanted, int32_t) : 0, m = COUNT(codes, int32_t);
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0, j = 0; i < n && j < m;) {
        const size_t first = a[i] <= b[j], second = b[j] <= a[i];
        to[i] = mass[j] & -(int64_t)(first & second);
        i += first, j += second;
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&out), PyBuffer_Release(&wanted), PyBuffer_Release(&codes), PyBuffer_Release(&masses);
    return outcome(fits, n);
}

/* move_bits(keys, codes, low, shift, width, joins): puts each code less `low` into its key, or takes it out again. */
static PyObject *move_bits(PyObject *self, PyObject *args) {
    Py_buffer keys, codes;
    int low, shift, width, joins;
    if (!PyArg_ParseTuple(args, "w*y*iiip", &keys, &codes, &low, &shift, &width, &joins)) return NULL;
    uint64_t *restrict key = keys.buf;
    uint32_t *restrict code = codes.buf;
    const int fits = keys.len == 2 * codes.len && shift >= 0 && shift < 64 && width >= 0 && width <= 32 && (joins || !codes.readonly);
    const size_t n = fits ? COUNT(codes, uint32_t) : 0;
    const uint32_t least = (uint32_t)low, mask = fits ? (uint32_t)((1ULL << width) - 1) : 0, by = (uint32_t)shift;
    Py_BEGIN_ALLOW_THREADS
    if (joins) for (size_t i = 0; i < n; i++) key[i] |= (uint64_t)(code[i] - least) << by;
    else for (size_t i = 0; i < n; i++) code[i] = ((uint32_t)(key[i] >> by) & mask) + least;
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&keys), PyBuffer_Release(&codes);
    return outcome(fits, n);
}

static PyMethodDef methods[] = {
    {"move_bits", move_bits, METH_VARARGS, NULL},
    {"gather", gather, METH_VARARGS, NULL},
    {"compress", compress, METH_VARARGS, NULL},
    {"set_bits", set_bits, METH_VARARGS, NULL},
    {"count_small", count_small, METH_VARARGS, NULL},
    {"merge", merge, METH_VARARGS, NULL},
    {"align", align, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_arrays", NULL, -1, methods};

PyMODINIT_FUNC PyInit__arrays(void) { return PyModule_Create(&module); }
