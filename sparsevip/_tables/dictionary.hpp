// Gives each distinct string a code, in order of first appearance.
#pragma once

#include <cstdint>
#include <cstring>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

class Dictionary {
  public:
    int32_t code(std::string_view text) {
        uint64_t key = key_of(text);
        if (matches(last_, key, text)) return last_.code;  // sorted files repeat the cell above
        size_t at = home(key);
        while (slots_[at].code >= 0 && !matches(slots_[at], key, text)) at = (at + 1) & (slots_.size() - 1);
        if (slots_[at].code < 0) {
            slots_[at] = {key, int32_t(size()), int32_t(text.size())};
            bytes_ += text;
            ends_.push_back(bytes_.size());
            if (text.size() > longest_) longest_ = text.size();
        }
        last_ = slots_[at];
        if (size() * 2 > slots_.size()) grow();
        return last_.code;
    }

    std::string_view operator[](size_t code) const {
        return {bytes_.data() + ends_[code], ends_[code + 1] - ends_[code]};
    }
    size_t size() const { return ends_.size() - 1; }
    size_t longest() const { return longest_; }

    void copy_to(char *items, size_t width) const {
        for (size_t code = 0; code < size(); code++) (*this)[code].copy(items + code * width, width);
    }

  private:
    // A string of up to eight bytes is its own key, so finding it touches one cache line.
    struct Slot {
        uint64_t key = 0;
        int32_t code = -1, size = -1;
    };

    static uint64_t key_of(std::string_view text) {
        if (text.size() > 8) return std::hash<std::string_view>()(text);
        uint64_t key = 0;
        for (unsigned char c : text) key = key << 8 | c;
        return key;
    }

    bool matches(const Slot &slot, uint64_t key, std::string_view text) const {
        return slot.key == key && slot.size == int32_t(text.size()) &&
               (text.size() <= 8 || (*this)[slot.code] == text);
    }

    // Names that differ in their last digit stay neighbours in memory, as they tend to be in files.
    size_t home(uint64_t key) const {
        uint64_t mixed = (key >> 4) * 0x9E3779B97F4A7C15u;
        mixed = (mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93u;
        return ((mixed >> 32) + (key & 15)) & (slots_.size() - 1);
    }

    void grow() {
        std::vector<Slot> old(slots_.size() * 2);
        old.swap(slots_);
        for (const Slot &slot : old) {
            if (slot.code < 0) continue;
            size_t at = home(slot.key);
            while (slots_[at].code >= 0) at = (at + 1) & (slots_.size() - 1);
            slots_[at] = slot;
        }
    }

    std::vector<Slot> slots_ = std::vector<Slot>(64);
    Slot last_;
    std::string bytes_;
    std::vector<size_t> ends_ = {0};
    size_t longest_ = 0;
};
