// Gaussian elimination on a sum of rank-one terms, with the fill sampled. See factor.py for the method.
//
// Unknowns are numbered in the order of elimination: first the nodes, then the border. A term is
// weight * c r', where c and r share a pattern of at most two nodes and any number of border unknowns.
// It waits at its first node, scaled so that c = r = 1 there.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <new>
#include <vector>

#include "terms.hpp"

namespace sampling {

struct TermList {
    std::vector<int32_t> start{0}, index;
    std::vector<double> left, right, weight;

    void clear() { start.resize(1), index.clear(), left.clear(), right.clear(), weight.clear(); }
};

class Factor {
public:
    TermList among_nodes, in_border;  // the Schur complement, with `diagonal`

    virtual ~Factor() = default;
    // `position` renumbers the terms' unknowns, and `sign` multiplies all weights. An entry that
    // adds less than `negligible` to its diagonal is moved there. The nodes from `forks` on may have
    // many heavy terms. Returns the pivots that were replaced.
    virtual int64_t factor(const Terms &terms, double sign, const int32_t *position, double *diagonal,
                           const double *negligible, int32_t forks) = 0;
    virtual void forward(double *x) const = 0;
    virtual void backward(double *x) const = 0;
    virtual int64_t entries() const = 0;
};

// An entry of c and of r.
template <int SIDES> struct Pair {
    double side[SIDES];

    static Pair of(double left, double right) {
        Pair pair;
        pair.side[SIDES - 1] = right, pair.side[0] = left;
        return pair;
    }
    static Pair of(double both) { return of(both, both); }
    double left() const { return side[0]; }
    double right() const { return side[SIDES - 1]; }
    double product() const { return left() * right(); }
    Pair inverse() const { return of(1 / left(), 1 / right()); }
    Pair operator-() const { return of(-left(), -right()); }
    Pair operator+(Pair other) const { return of(left() + other.left(), right() + other.right()); }
    Pair operator*(Pair other) const { return of(left() * other.left(), right() * other.right()); }
    Pair operator*(double factor) const { return of(left() * factor, right() * factor); }
    bool operator==(Pair other) const { return left() == other.left() && right() == other.right(); }
};

template <int SIDES> class Sampler final : public Factor {
    using Value = Pair<SIDES>;
    static constexpr int32_t GROUND = -1, END = -1;
    static constexpr int EXACT = 3;            // so many terms leave no more than they were, unsampled
    static constexpr int MOST_EXACT = 10;      // heavy terms at a fork
    static constexpr double HEAVY = 1e5;       // times `negligible`: the term of a route in use, late in a solve
    static constexpr int AHEAD = 6;            // nodes; see `fetch_ahead`
    static constexpr int LONG_TAIL = 16;       // border entries; see `merge`
    static constexpr double IN_FACTOR = 0.1;   // of `negligible`; an entry of the factor causes no fill
    static constexpr double ROUNDING = 1e-13;  // the relative difference of two gains that are the same

    struct Entry { int32_t index; Value value; };
    struct Tail { int32_t first = 0, size = 0; };  // a term's border entries, ascending, in `tails`
    struct Term { int32_t other, next; double weight; Value gain; Tail tail; };

    const int32_t eliminated, nodes, size;
    std::vector<Term> given, made, star;  // the caller's by first node, the fill, and those at the pivot
    std::vector<int32_t> given_end, made_head, place;
    std::vector<Entry> tails, sums;
    std::vector<double> heavier;
    int32_t unused = END, forks = 0, ahead[AHEAD];
    int64_t waiting = 0;  // terms of the fill that have a tail
    uint64_t random = 0;
    double *diagonal = nullptr;
    const double *negligible = nullptr;

    // The factors L D U', with unit diagonals, as one list: a loop over short columns would mispredict.
    struct Link { int32_t pivot, index; Value value; };
    std::vector<Link> links;
    std::vector<double> inverse_pivot;

public:
    Sampler(int32_t eliminated, int32_t nodes, int32_t size)
        : eliminated(eliminated), nodes(nodes), size(size), inverse_pivot(eliminated) {}

    int64_t factor(const Terms &terms, double sign, const int32_t *position, double *diagonal_,
                   const double *negligible_, int32_t forks_) override {
        diagonal = diagonal_, negligible = negligible_, forks = forks_;
        among_nodes.clear(), in_border.clear(), links.clear(), made.clear(), tails.clear();
        made_head.assign(nodes, END), place.assign(size, END);
        unused = END, waiting = 0, random = 0x9E3779B97F4A7C15u;
        std::fill_n(ahead, AHEAD, END);
        load(terms, sign, position);
        const size_t given_tails = tails.size();
        int64_t replaced = 0;
        for (int32_t node = 0; node < nodes; node++) {
            if (!waiting) tails.resize(given_tails);
            fetch_ahead(node);
            const Term ground = collect(node);
            if (node < eliminated) replaced += !eliminate(node, ground);
            else hand_on(node, ground);
        }
        return replaced;
    }

    void forward(double *x) const override {
        for (const Link &link : links) x[link.index] -= link.value.left() * x[link.pivot];
        for (int32_t node = 0; node < eliminated; node++) x[node] *= inverse_pivot[node];
    }

    void backward(double *x) const override {
        for (auto link = links.rbegin(); link != links.rend(); ++link)
            x[link->pivot] -= link->value.right() * x[link->index];
    }

    int64_t entries() const override { return links.size(); }

private:
    // Sort the terms by their first node. An entry that takes from the diagonal, or lies on one side
    // only, has no place in a network and is left to the Krylov method.
    void load(const Terms &terms, double sign, const int32_t *position) {
        const auto value = [&](int32_t at) { return Value::of(terms.left[at], terms.right[at]); };
        given_end.assign(size_t(nodes) + 2, 0);
        for (int64_t t = 0; t < terms.count; t++) {
            int32_t first = nodes;
            for (int32_t at = terms.start[t]; at < terms.start[t + 1]; at++)
                if (const int32_t index = position[terms.index[at]]; sign * terms.weight[t] * value(at).product() > negligible[index])
                    first = std::min(first, index);
            if (first < nodes && terms.start[t + 1] - terms.start[t] > 1) given_end[first + 2]++;
        }
        for (int32_t node = 0; node < nodes; node++) given_end[node + 2] += given_end[node + 1];
        given.resize(given_end[size_t(nodes) + 1]);

        for (int64_t t = 0; t < terms.count; t++) {
            const double weight = sign * terms.weight[t];
            if (terms.start[t + 1] - terms.start[t] == 1) {
                const int32_t at = terms.start[t];
                diagonal[position[terms.index[at]]] += weight * value(at).product();
                continue;
            }
            Entry first{nodes, Value::of(1)}, second{nodes, Value::of(0)};
            const size_t begun = tails.size();
            for (int32_t at = terms.start[t]; at < terms.start[t + 1]; at++) {
                Entry entry{position[terms.index[at]], value(at)};
                if (!(weight * entry.value.product() > 0) || !matters(entry, weight)) continue;
                if (entry.index >= nodes) { tails.push_back(entry); continue; }
                if (entry.index < first.index) std::swap(entry, first);
                if (entry.index < second.index) std::swap(entry, second);
                if (entry.index < nodes) diagonal[entry.index] += weight * entry.value.product();
            }
            const Value scale = first.value.inverse();
            const Tail tail = tail_since(begun);
            for (Entry &entry : span(tail)) entry.value = entry.value * scale;
            if (tail.size > 1)
                std::sort(tails.begin() + begun, tails.end(), [](auto &a, auto &b) { return a.index < b.index; });
            if (first.index == nodes) emit(weight, tail);
            else given[given_end[first.index + 1]++] = {second.index < nodes ? second.index : GROUND, END,
                                                        weight * first.value.product(), second.value * scale, tail};
        }
    }

    struct Span {
        Entry *from, *to;
        Entry *begin() const { return from; }
        Entry *end() const { return to; }
    };
    Span span(Tail tail) { return {tails.data() + tail.first, tails.data() + tail.first + tail.size}; }

    Tail tail_since(size_t begun) const {
        if (tails.size() > size_t(INT32_MAX)) throw std::bad_alloc();
        return {int32_t(begun), int32_t(tails.size() - begun)};
    }

    bool matters(const Entry &entry, double weight, double share = 1) {
        const double added = std::fabs(weight * entry.value.product());
        if (added > share * negligible[entry.index]) return true;
        diagonal[entry.index] += added;
        return false;
    }

    void keep(const Entry &entry, double weight) {
        if (matters(entry, weight)) tails.push_back(entry);
    }

    // The tail p a + q b, for a term of this weight.
    Tail combine(Value p, Tail a, Value q, Tail b, double weight) {
        if (!(a.size | b.size)) return {};
        const size_t begun = tails.size();
        int32_t i = a.first, j = b.first;
        const int32_t a_end = i + a.size, b_end = j + b.size;
        while (i < a_end || j < b_end) {
            const int32_t from_a = i < a_end ? tails[i].index : size, from_b = j < b_end ? tails[j].index : size;
            Entry entry{std::min(from_a, from_b), Value::of(0)};
            if (from_a <= from_b) entry.value = tails[i++].value * p;
            if (from_b <= from_a) entry.value = entry.value + tails[j++].value * q;
            keep(entry, weight);
        }
        return tail_since(begun);
    }

    void append(TermList &list, int32_t index, Value value) {
        list.index.push_back(index), list.left.push_back(value.left());
        if (SIDES > 1) list.right.push_back(value.right());
    }

    void close(TermList &list, double weight, Tail tail) {
        for (const Entry &entry : span(tail)) append(list, entry.index, entry.value);
        if (list.index.size() > size_t(INT32_MAX)) throw std::bad_alloc();
        list.start.push_back(int32_t(list.index.size())), list.weight.push_back(weight);
    }

    // A term without nodes. Its tail is the last one made, and is given back.
    void emit(double weight, Tail tail) {
        if (tail.size == 1) diagonal[tails.back().index] += weight * tails.back().value.product();
        else if (tail.size) close(in_border, weight, tail);
        tails.resize(tails.size() - tail.size);
    }

    void add(int32_t node, Term term) {
        if (term.other == GROUND && !term.tail.size) {
            diagonal[node] += term.weight;
            return;
        }
        waiting += term.tail.size > 0;
        term.next = made_head[node];
        if (unused == END) {
            made_head[node] = int32_t(made.size()), made.push_back(term);
        } else {
            const int32_t slot = made_head[node] = unused;
            unused = made[slot].next, made[slot] = term;
        }
    }

    // Add weight * (a - b)(a - b)', where `gain` is the entry of a - b at `node` and `onward` that at `other`.
    void add_difference(double weight, int32_t node, Value gain, int32_t other, Value onward, Tail a, Tail b) {
        const Value scale = gain.inverse();
        weight *= gain.product();
        if (other == GROUND ? weight != 0 : weight > 0)
            add(node, {other, END, weight, onward * scale, combine(scale, a, -scale, b, weight)});
    }

    // Two terms with the same nodes are their weighted mean, and their difference, which has a node less.
    // Means of means would spread over all the limits of a region. So where tails are long the heavier term
    // stands for the mean, from which it differs by less than the difference weighs.
    void merge(Term &into, const Term &term) {
        const double sum = into.weight + term.weight;
        if (sum != 0 && (into.tail.size | term.tail.size || !(into.gain == term.gain))) {
            const double p = into.weight / sum, q = term.weight / sum, weight = into.weight * q;
            Value gap = into.gain + -term.gain;
            int equal = 0;
            for (int s = 0; s < SIDES; s++)  // one side alone may differ, and the other must not be 0 then
                if (const double noise = ROUNDING * std::fabs(into.gain.side[s]); std::fabs(gap.side[s]) <= noise)
                    gap.side[s] = noise, equal++;
            if (equal == SIDES || into.other == GROUND)
                emit(weight, combine(Value::of(1), into.tail, Value::of(-1), term.tail, weight));
            else if (equal == 0 || into.tail.size | term.tail.size)
                add_difference(weight, into.other, gap, GROUND, Value::of(0), into.tail, term.tail);
            if (into.tail.size + term.tail.size <= LONG_TAIL) {
                into.gain = into.gain + (term.gain + -into.gain) * q;
                into.tail = combine(Value::of(p), into.tail, Value::of(q), term.tail, sum);
            } else if (q > p) {
                into = term;
            }
        }
        into.weight = sum;
    }

    // The fill is scattered in memory, so walk the lists of the next few nodes a step at a time, to cache them.
    void fetch_ahead(int32_t node) {
        if (made.empty() || node >= nodes - AHEAD) return;
        for (int32_t &t : ahead) t = t == END ? END : made[t].next;
        ahead[node % AHEAD] = made_head[node + AHEAD];
        for (const int32_t t : ahead) __builtin_prefetch(&made[std::max(t, 0)]);
    }

    // Fill `star` with one term for each neighbour of the node; return the term that has no other node.
    Term collect(int32_t node) {
        Term ground{GROUND, END, 0, Value::of(0), {}};
        star.clear();
        const auto take = [&](const Term &term) {
            if (term.other == GROUND) merge(ground, term);
            else if (place[term.other] != END) merge(star[place[term.other]], term);
            else place[term.other] = int32_t(star.size()), star.push_back(term);
        };
        for (int32_t t = given_end[node]; t < given_end[node + 1]; t++) take(given[t]);
        for (int32_t t = made_head[node]; t != END;) {
            const Term term = made[t];
            made[t].next = unused, unused = t, t = term.next;
            waiting -= term.tail.size > 0;
            take(term);
        }
        for (const Term &term : star) place[term.other] = END;
        merge(ground, {GROUND, END, diagonal[node], Value::of(0), {}});
        diagonal[node] = 0;
        return ground;
    }

    void hand_on(int32_t node, const Term &ground) {
        star.push_back(ground);
        for (const Term &term : star) {
            append(among_nodes, node, Value::of(1));
            if (term.other != GROUND) append(among_nodes, term.other, term.gain);
            close(among_nodes, term.weight, term.tail);
        }
    }

    // With weights w and their sum W, the node leaves w_i w_j / W (b_i - b_j)(b_i - b_j)' for each pair of
    // its terms. Each of the lighter terms keeps one heavier partner, drawn by weight, for all of them.
    bool eliminate(int32_t node, const Term &ground) {
        const int count = int(star.size());
        if (count > EXACT) std::sort(star.begin(), star.end(), [](auto &a, auto &b) { return a.weight < b.weight; });
        heavier.resize(count + 1);
        heavier[count] = 0;
        for (int i = count - 1; i >= 0; i--) heavier[i] = heavier[i + 1] + star[i].weight;
        const double pivot = heavier[0] + ground.weight, inverse = 1 / pivot;
        if (!std::isfinite(inverse) || !std::isfinite(pivot)) return inverse_pivot[node] = 0, false;
        inverse_pivot[node] = inverse;
        record(node, ground, pivot);
        int exact = EXACT;
        while (node >= forks && exact < std::min(count, MOST_EXACT) &&
               star[count - 1 - exact].weight > HEAVY * negligible[node])
            exact++;

        for (int i = 0; i < count; i++) {
            const Term &term = star[i];
            const double share = term.weight * inverse;
            if (term.tail.size | ground.tail.size)
                add_difference(share * ground.weight, term.other, term.gain, GROUND, Value::of(0), term.tail, ground.tail);
            else diagonal[term.other] += share * ground.weight * term.gain.product();
            if (i < count - exact) join(term, star[draw(i + 1, count)], share * heavier[i + 1]);
            else for (int j = i + 1; j < count; j++) join(term, star[j], share * star[j].weight);
        }
        return true;
    }

    void join(const Term &a, const Term &b, double weight) {
        const Term &first = a.other < b.other ? a : b, &second = a.other < b.other ? b : a;
        add_difference(weight, first.other, first.gain, second.other, -second.gain, first.tail, second.tail);
    }

    int draw(int from, int count) {
        random = random * 6364136223846793005u + 1442695040888963407u;
        const double target = heavier[from] * double(random >> 11) * 0x1p-53;
        for (int length = count - from; length > 1; length -= length / 2)
            from += heavier[from + length / 2] > target ? length / 2 : 0;
        return from;
    }

    // The node's column of the factors is the weighted mean of its terms.
    void record(int32_t node, const Term &ground, double pivot) {
        const double inverse = 1 / pivot;
        sums.clear();
        const auto add_tail = [&](const Term &term) {
            for (const Entry &entry : span(term.tail)) {
                int32_t &at = place[entry.index];
                if (at == END) at = int32_t(sums.size()), sums.push_back({entry.index, Value::of(0)});
                sums[at].value = sums[at].value + entry.value * (term.weight * inverse);
            }
        };
        for (const Term &term : star) {
            links.push_back({node, term.other, term.gain * (term.weight * inverse)});
            add_tail(term);
        }
        add_tail(ground);
        for (const Entry &sum : sums) {
            place[sum.index] = END;
            if (matters(sum, pivot, IN_FACTOR)) links.push_back({node, sum.index, sum.value});
        }
    }
};

inline Factor *create(bool symmetric, int32_t eliminated, int32_t nodes, int32_t size) {
    if (symmetric) return new Sampler<1>(eliminated, nodes, size);
    return new Sampler<2>(eliminated, nodes, size);
}

}  // namespace sampling
