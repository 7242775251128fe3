// The order of elimination, and the entries that may be left out, from a forest of the heaviest terms.
//
// Sampling errs by about the weight of a node's third term. If each node goes when it has at most two
// neighbours in the forest, the factor is all but exact on the routes in use, whose large terms must cancel.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <vector>

#include "terms.hpp"

namespace sampling {

class Forest {
    static constexpr int CLASSES = 1 << 9;  // of weight: two for each exponent of a float
    static constexpr double NEGLIGIBLE = 0.3;  // of a node's conductance to the ground; up to 1 costs no iterations

    struct Edge { int32_t from, to; float weight; };
    struct Node { int32_t degree, others; uint32_t weights; };  // the last two are exclusive ors over its edges

    const int32_t eliminated, ground;  // the ground is numbered after the last node
    std::vector<Edge> edges, sorted;
    std::vector<Node> tree;
    std::vector<int32_t> label, peeled, parent;
    std::vector<float> own;

    static uint32_t bits_of(float value) { uint32_t bits; return std::memcpy(&bits, &value, 4), bits; }
    static float float_of(uint32_t bits) { float value; return std::memcpy(&value, &bits, 4), value; }
    static int class_of(float weight) { return CLASSES - 1 - int(bits_of(weight) >> 22 & (CLASSES - 1)); }

public:
    Forest(int32_t eliminated, int32_t nodes) : eliminated(eliminated), ground(nodes) {}

    // `listed` has the nodes to eliminate, the other nodes and the border, and `number` is its inverse. Fills the
    // start of `order`, and for each node how much it may take on its diagonal in place of an entry.
    // Returns where the forks begin in the order.
    int32_t plan(const Terms &terms, double sign, const double *diagonal, const int32_t *number, const int32_t *listed,
                 int32_t *order, double *negligible) {
        list_edges(terms, sign, number);
        for (int32_t u = 0; u < ground; u++) {
            own[u] += float(diagonal[listed[u]]);
            if (own[u] > 0) edges.push_back({u, ground, own[u]});
        }
        span();
        root();
        anchor(listed, negligible);
        return contract(listed, order);
    }

private:
    void list_edges(const Terms &terms, double sign, const int32_t *number) {
        edges.clear(), own.assign(size_t(ground) + 1, 0);
        for (int64_t t = 0; t < terms.count; t++) {
            int32_t ends[2], found = 0;
            float weight = INFINITY;
            for (int32_t at = terms.start[t]; at < terms.start[t + 1]; at++) {
                const double added = sign * terms.weight[t] * terms.left[at] * terms.right[at];
                if (const int32_t u = number[terms.index[at]]; added > 0 && u < ground && found < 2)
                    ends[found++] = u, weight = std::min(weight, float(added));
            }
            if (terms.start[t + 1] - terms.start[t] == 1 && found) own[ends[0]] += weight;
            else if (found == 2) edges.push_back({ends[0], ends[1], weight});
        }
    }

    int32_t find(int32_t u) {
        while (label[u] != u) u = label[u] = label[label[u]];
        return u;
    }

    // Kruskal's method, on classes of weight.
    void span() {
        int64_t next[CLASSES + 1] = {};
        for (const Edge &edge : edges) next[class_of(edge.weight) + 1]++;
        std::partial_sum(next, next + CLASSES + 1, next);
        sorted.resize(edges.size());
        for (const Edge &edge : edges) sorted[next[class_of(edge.weight)]++] = edge;
        label.resize(size_t(ground) + 1), std::iota(label.begin(), label.end(), 0);
        tree.assign(size_t(ground) + 1, {});
        for (const Edge &edge : sorted) {
            const int32_t a = find(edge.from), b = find(edge.to);
            if (a == b) continue;
            label[std::min(a, b)] = std::max(a, b);
            toggle(edge.from, edge.to, bits_of(edge.weight), 1), toggle(edge.to, edge.from, bits_of(edge.weight), 1);
        }
    }

    void toggle(int32_t u, int32_t other, uint32_t weight, int change) {
        tree[u].degree += change, tree[u].others ^= other, tree[u].weights ^= weight;
    }

    // Peel off leaves, which leaves each node with its edge towards the ground.
    void root() {
        peeled.clear(), parent.assign(size_t(ground) + 1, ground);
        for (int32_t first = 0; first < ground; first++)
            for (int32_t u = first; u <= first && tree[u].degree == 1; u = parent[u]) {
                parent[u] = tree[u].others, tree[u].degree = 0;
                toggle(parent[u], u, tree[u].weights, -1);
                peeled.push_back(u);
            }
    }

    // If each edge is shared evenly among the nodes that it grounds, their conductances c have sum(c x^2) <= x'Ax.
    void anchor(const int32_t *listed, double *negligible) {
        std::vector<float> &resistance = own;
        label.assign(size_t(ground) + 1, 1), resistance.assign(size_t(ground) + 1, INFINITY);
        resistance[ground] = 0;
        for (const int32_t u : peeled) label[parent[u]] += label[u];
        for (auto u = peeled.rbegin(); u != peeled.rend(); ++u)
            resistance[*u] = resistance[parent[*u]] + float(label[*u]) / float_of(tree[*u].weights);
        for (int32_t u = 0; u < ground; u++) negligible[listed[u]] = NEGLIGIBLE / resistance[u];
    }

    // In rounds, take out the leaves, and the nodes with one child whose neighbours have not changed in that round.
    // The forks between nodes that must stay go last.
    int32_t contract(const int32_t *listed, int32_t *order) {
        tree.assign(size_t(ground) + 1, {});  // now over the children alone; `weights` has the last round of a change
        for (const int32_t u : peeled) toggle(parent[u], u, 0, 1);
        std::vector<int32_t> &left = peeled;
        left.resize(eliminated), std::iota(left.begin(), left.end(), 0);
        for (uint32_t round = 1;; round++) {
            size_t kept = 0;
            for (const int32_t u : left) {
                const Node node = tree[u];
                if (node.degree > 1 || (node.degree == 1 && node.weights == round)) { left[kept++] = u; continue; }
                *order++ = listed[u];
                toggle(parent[u], u, 0, -1), tree[parent[u]].weights = round;
                if (node.degree == 0) continue;
                toggle(parent[node.others] = parent[u], node.others, 0, 1), tree[node.others].weights = round;
            }
            if (kept == left.size()) break;
            left.resize(kept);
        }
        for (const int32_t u : left) *order++ = listed[u];
        return eliminated - int32_t(left.size());
    }
};

}  // namespace sampling
