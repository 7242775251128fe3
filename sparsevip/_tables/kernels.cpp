// Splitting delimited text into cells, and joining cells into CSV. _kernels.pyx documents the calls.

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "dictionary.hpp"
#include "integers.hpp"
#include "numbers.hpp"
#include "repeats.hpp"

namespace {

// A MARGIN is a field without a name next to the table, where a word is a note and a number a fault.
enum Role : int8_t { SKIP, TEXT, NUMBER, INTEGER, MARGIN };
constexpr size_t LONGEST_TEXT = 1000;  // one more byte is kept, to show that a cell was too long
constexpr char END_OF_FILE = 0x1A;     // DOS programs end a file with it

bool is_blank(char c) {
    return uint8_t(c) <= ' ' && (c == ' ' || (c >= '\t' && c <= '\r') || c == 0 || c == END_OF_FILE);
}

std::string_view trimmed(std::string_view text) {
    while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
    while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
    return text;
}

// Walks over cells. A quote is special only at the start of a cell, as in spreadsheets.
struct Scanner {
    const char *at, *end;
    char separator;
    bool last;  // no text follows `end`
    int64_t inner_lines = 0;
    std::string unquoted = {};

    enum Stop { CELL, ROW, CUT_OFF };

    Stop next(std::string_view &cell) {
        while (at < end && *at == ' ') at++;
        bool quoted = at < end && *at == '"';
        if (quoted && !read_quoted()) return CUT_OFF;
        const char *start = at, *stop = cell_end();
        cell = {start, size_t(stop - start)};
        if (quoted) cell = unquoted += cell;
        cell = trimmed(cell);
        at = stop;
        if (at == end) return last ? ROW : CUT_OFF;
        char mark = *at++;
        if (mark == separator) return CELL;
        if (mark == '\r' && at == end && !last) return CUT_OFF;
        if (mark == '\r' && at < end && *at == '\n') at++;
        return ROW;
    }

    const char *cell_end() const {
        const char *stop = at;
#ifdef __SSE2__
        for (; end - stop >= 16; stop += 16) {
            __m128i bytes = _mm_loadu_si128((const __m128i *)stop);
            auto find = [&](char c) { return _mm_cmpeq_epi8(bytes, _mm_set1_epi8(c)); };
            int found = _mm_movemask_epi8(_mm_or_si128(find(separator), _mm_or_si128(find('\n'), find('\r'))));
            if (found) return stop + __builtin_ctz(found);
        }
#endif
        while (stop < end && *stop != separator && *stop != '\n' && *stop != '\r') stop++;
        return stop;
    }

    bool read_quoted() {
        unquoted.clear();
        for (at++; at < end; at++) {
            if (*at == '"' && (++at == end || *at != '"')) return true;
            if (*at == '\r' && at + 1 < end && at[1] == '\n') at++;
            bool line_end = *at == '\n' || *at == '\r';
            inner_lines += line_end;
            unquoted += line_end ? '\n' : *at;
        }
        return false;
    }
};

uint8_t convert(std::string_view cell, int8_t role, Dictionary *dictionary, double &value) {
    value = NAN;
    if (cell.empty()) return EMPTY;
    if (role == SKIP) return PLAIN;
    if (role == MARGIN) return read_number(cell, value);
    uint8_t kind = role == NUMBER ? read_number(cell, value) : uint8_t(PLAIN);
    if (role == TEXT || kind == BAD) {
        if (cell[0] == TYPED_NUMBER || cell[0] == TYPED_PERCENT) cell.remove_prefix(1);
        value = dictionary->code(cell.substr(0, LONGEST_TEXT + 1));
    }
    return kind;
}

std::string_view unpadded(const char *item, size_t width) {
    while (width && !item[width - 1]) width--;
    return {item, width};
}

char *write_text(char *out, std::string_view text) {
    bool plain = true;
    for (char c : text) plain &= c != ',' && c != '"' && c != ';' && c != '\n' && c != '\r' && c != '\t';
    if (!plain) *out++ = '"';
    for (char c : text) {
        if (c == '"') *out++ = '"';
        *out++ = c;
    }
    if (!plain) *out++ = '"';
    return out;
}

// Returns the number of rows. `progress` is the byte and the line reached. Each field has `room` consecutive
// values and kinds.
int64_t split_rows(const char *text, int64_t size, bool last, char separator, bool count_inner_lines,
                   int64_t width, const int8_t *roles, Dictionary **dictionaries, int64_t room,
                   double *values, uint8_t *kinds, int64_t *lines, int64_t *progress) {
    Scanner scanner{text + progress[0], text + size, separator, last};
    int64_t rows = 0;
    while (rows < room && scanner.at < scanner.end) {
        double *value = values + rows;
        uint8_t *kind = kinds + rows;
        for (int64_t field = 0; field < width; field++) value[field * room] = NAN, kind[field * room] = ABSENT;
        scanner.inner_lines = 0;
        bool filled = false;
        Scanner::Stop stop = Scanner::CELL;
        for (int64_t field = 0; stop == Scanner::CELL; field += field < width - 1) {
            std::string_view cell;
            stop = scanner.next(cell);
            if (stop == Scanner::CUT_OFF) return rows;
            if (kind[field * room] == PLAIN) continue;  // the last field stands for all further ones
            int8_t role = roles[field];
            uint8_t found = kind[field * room] = convert(cell, role, dictionaries[field], value[field * room]);
            filled |= found != EMPTY && role != SKIP && (role != MARGIN || found != BAD);
        }
        lines[rows] = progress[1];
        rows += filled;
        progress[0] = scanner.at - text;
        progress[1] += 1 + (count_inner_lines ? scanner.inner_lines : 0);
    }
    return rows;
}

void read_numbers(const char *items, int64_t count, int64_t width, double *values, uint8_t *kinds) {
    for (int64_t i = 0; i < count; i++) {
        std::string_view cell = trimmed({items + i * width, size_t(width)});
        values[i] = NAN;
        kinds[i] = cell.empty() ? uint8_t(EMPTY) : read_number(cell, values[i]);
    }
}

void read_forms(const char *items, int64_t count, int64_t width, Dictionary *forms, int32_t *codes,
                double *values, uint8_t *kinds) {
    for (int64_t i = 0; i < count; i++) {
        std::string text = plain_signs(unpadded(items + i * width, width));
        auto [start, size] = find_digits(text);
        values[i] = NAN;
        kinds[i] = size ? read_number(std::string_view(text).substr(start, size), values[i]) : uint8_t(BAD);
        codes[i] = forms->code(size ? text.replace(start, size, "#") : text);
    }
}

// Codes the strings that `indices` choose, of which -1 is an empty one. Returns whether all were in range.
bool code_strings(const char *letters, int64_t size, const int64_t *starts, int64_t count, int64_t rows,
                  const int32_t *indices, Dictionary *dictionary, int32_t *codes) {
    std::vector<int32_t> known(count + 1, -1);
    for (int64_t row = 0; row < rows; row++) {
        int64_t at = indices[row];
        if (at < -1 || at >= count) return false;
        int32_t &code = known[at + 1];
        if (code < 0) {
            int64_t start = at < 0 ? 0 : starts[at], end = at < 0 ? 0 : starts[at + 1];
            if (start < 0 || end < start || end > size) return false;
            code = dictionary->code(trimmed({letters + start, size_t(end - start)}).substr(0, LONGEST_TEXT + 1));
        }
        codes[row] = code;
    }
    return true;
}

// Text has int32 codes as its cells, and `values` of `width` bytes each.
struct Column {
    int8_t role;
    const void *cells;
    const char *values;
    int64_t width;
};

int64_t join_rows(int64_t rows, const std::vector<Column> &columns, char *buffer) {
    char *out = buffer;
    for (int64_t row = 0; row < rows; row++) {
        for (const Column &column : columns) {
            if (column.role == TEXT) {
                int64_t code = ((const int32_t *)column.cells)[row];
                out = write_text(out, unpadded(column.values + code * column.width, column.width));
            } else if (column.role == INTEGER) {
                out = std::to_chars(out, out + 32, ((const int64_t *)column.cells)[row]).ptr;
            } else if (double value = ((const double *)column.cells)[row]; value == 0) {
                *out++ = '0';
            } else if (!std::isnan(value)) {
                out = write_double(out, value);
            }
            *out++ = ',';
        }
        out[-1] = '\n';
    }
    return out - buffer;
}

}  // namespace
