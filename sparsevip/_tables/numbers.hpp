// Numbers as people write them, converted exactly, and doubles as their shortest exact text.
#pragma once

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <string_view>
#include <utility>

// What a cell turned out to hold. kernels.py has the same list.
enum Kind : uint8_t {
    EMPTY,
    ABSENT,        // the row ended before this cell
    PLAIN,         // text, or a number that means the same with either decimal mark
    POINT,         // a number only if the decimal mark is a point: 1.5 or 1,234,567
    COMMA,         // a number only if it is a comma
    EITHER_POINT,  // 1.234, read as a decimal for now
    EITHER_COMMA,  // 1,234, read as a decimal for now
    BAD,
    PERCENT = 8,   // added to any of the above
};

// A first byte that marks a cell whose type a workbook or a data frame has stated.
constexpr char TYPED_NUMBER = 1, TYPED_PERCENT = 2;

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

// Whether all of the text is one number in C's syntax, within the range of a double.
inline bool read_double(std::string_view text, double &value) {
#ifdef __cpp_lib_to_chars
    auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    if (end != text.data() + text.size()) return false;
    if (error != std::errc::result_out_of_range) return error == std::errc() && !std::isnan(value);
    value = 0;  // too small is zero; too large is no number
    return text.find("e-") != text.npos || text.find("E-") != text.npos;
#else
    std::string copy(text);
    char *end;
    value = std::strtod(copy.c_str(), &end);
    if (copy.empty() || *end || copy.find_first_of("xX") != copy.npos || std::isnan(value)) return false;
    return std::isfinite(value) || copy.find_first_of("iI") != copy.npos;
#endif
}

// Needs 32 bytes. Like Python, it writes an exponent only for very large and very small numbers.
inline char *write_double(char *out, double value) {
#ifdef __cpp_lib_to_chars
    bool moderate = std::fabs(value) >= 1e-4 && std::fabs(value) < 1e16;
    auto format = moderate ? std::chars_format::fixed : std::chars_format::scientific;
    return std::to_chars(out, out + 32, value, format).ptr;
#else
    int size = std::snprintf(out, 32, "%.15g", value);
    return out + (std::strtod(out, nullptr) == value ? size : std::snprintf(out, 32, "%.17g", value));
#endif
}

inline bool drop_prefix(std::string_view &text, std::string_view prefix) {
    if (text.substr(0, prefix.size()) != prefix) return false;
    text.remove_prefix(prefix.size());
    return true;
}

// Spaces of any width, in UTF-8 or Windows-1252, become ' '; typographic signs become plain ones.
inline std::string plain_signs(std::string_view text) {
    std::string plain;
    while (!text.empty()) {
        if (drop_prefix(text, "\xC2\xA0") || drop_prefix(text, "\xE2\x80\xAF") ||
            drop_prefix(text, "\xE2\x80\x89") || drop_prefix(text, "\xA0")) {
            plain += ' ';
        } else if (drop_prefix(text, "\xE2\x88\x92")) {
            plain += '-';
        } else if (drop_prefix(text, "\xE2\x80\x99") || drop_prefix(text, "\x92")) {
            plain += '\'';
        } else {
            plain += text[0];
            text.remove_prefix(1);
        }
    }
    return plain;
}

// Whether the text is digits, either alone or in threes with one separator other than `decimal`.
inline bool is_whole_part(std::string_view text, char decimal) {
    size_t first = 0;
    while (first < text.size() && is_digit(text[first])) first++;
    if (first == text.size()) return true;
    char separator = text[first];
    if (separator == decimal || std::string_view(".,' ").find(separator) == text.npos) return false;
    if (first == 0 || first > 3 || text[0] == '0' || (text.size() - first) % 4) return false;
    for (size_t i = first; i < text.size(); i++)
        if ((i - first) % 4 ? !is_digit(text[i]) : text[i] != separator) return false;
    return true;
}

// Reads an unsigned number under one decimal mark. A percentage moves the exponent, which is exact.
inline bool read_with_mark(std::string_view text, char decimal, bool percent, double &value) {
    size_t whole = std::min({text.find(decimal), text.find('e'), text.find('E'), text.size()});
    if (!is_whole_part(text.substr(0, whole), decimal)) return false;
    std::string plain;
    for (char c : text.substr(0, whole))
        if (is_digit(c)) plain += c;
    plain += text.substr(whole);
    if (whole < text.size() && text[whole] == decimal) plain[plain.size() - text.size() + whole] = '.';
    if (!percent) return read_double(plain, value);
    if (plain.find_first_of("eE") == plain.npos) return read_double(plain + "e-2", value);
    bool read = read_double(plain, value);
    value /= 100;
    return read;
}

inline uint8_t read_decorated(std::string_view cell, double &value) {
    std::string plain = plain_signs(cell);
    std::string_view text = plain;
    auto trim_end = [&] { text = text.substr(0, text.find_last_not_of(' ') + 1); };
    while (drop_prefix(text, " ")) {}
    trim_end();
    if (text.empty()) return value = NAN, EMPTY;
    bool percent = text.back() == '%';
    if (percent) text.remove_suffix(1), trim_end();
    bool negative = drop_prefix(text, "-");
    if (!negative) drop_prefix(text, "+");
    double by_point = 0, by_comma = 0;
    bool infinite = text == "inf" || text == "Inf" || text == "INF" || text == "Infinity" ||
                    text == "\xE2\x88\x9E";
    if (infinite) by_point = by_comma = INFINITY;
    bool point = infinite || read_with_mark(text, '.', percent, by_point);
    bool comma = infinite || read_with_mark(text, ',', percent, by_comma);
    if (!point && !comma) return BAD;
    uint8_t kind = !comma ? POINT : !point ? COMMA : by_point == by_comma ? PLAIN
                 : by_point < by_comma ? EITHER_POINT : EITHER_COMMA;
    value = kind == COMMA || kind == EITHER_COMMA ? by_comma : by_point;
    if (negative) value = -value;
    return kind | (percent ? PERCENT : 0);
}

// Where the first number in some text starts, and its size, without its sign. The size is 0 if there is none.
inline std::pair<size_t, size_t> find_digits(std::string_view text) {
    size_t start = text.find_first_of("0123456789");
    if (start == text.npos) return {0, 0};
    size_t end = text.find_last_of("0123456789", text.find_first_not_of("0123456789.,' ", start)) + 1;
    bool after_letter = start > 1 && std::isalpha(uint8_t(text[start - 2]));  // "Rs.5", but "$.50"
    if (start && text[start - 1] == '.' && !after_letter) start--;
    return {start, end - start};
}

// The Kind of a trimmed, non-empty cell, and its value unless that is BAD.
inline uint8_t read_number(std::string_view cell, double &value) {
    if (cell[0] == TYPED_NUMBER || cell[0] == TYPED_PERCENT)
        return !read_double(cell.substr(1), value) ? BAD : cell[0] == TYPED_NUMBER ? PLAIN : PLAIN | PERCENT;
    if (!read_double(cell, value)) return read_decorated(cell, value);
    size_t sign = cell[0] == '-', point = sign;
    while (point < cell.size() && is_digit(cell[point])) point++;
    if (point == cell.size() || cell[point] != '.') return PLAIN;
    bool could_be_thousands = cell.size() == point + 4 && is_whole_part(cell.substr(sign), ',');
    return could_be_thousands ? EITHER_POINT : POINT;
}
