// One origin's flows on the links: kept free of cycles, and conserved to rounding.
#pragma once

#include <algorithm>

#include "trees.hpp"

// The links in use and their flows. All links out of a node come after all links into it.
struct Bush {
    std::vector<int32_t> link;
    std::vector<double> flow;
};

struct Demand {
    int32_t origin;
    int64_t count;
    const int32_t *destination;
    const double *trips;
};

// A bush spread out over all links, to be changed and packed again.
class Flows {
public:
    std::vector<double> on;

    explicit Flows(const Graph &graph) : on(graph.links), graph(graph), cursor(graph.nodes) {}

    void spread(const Bush &bush)
    {
        std::fill(on.begin(), on.end(), 0.0);
        for (size_t k = 0; k < bush.link.size(); k++) on[bush.link[k]] = bush.flow[k];
    }

    // Takes only the shares of each node's incoming links from `on`, and loads the demand anew, so
    // that rounding errors do not add up. Returns false if they have cut a destination off.
    bool pack(const Demand &demand, Bush &bush)
    {
        while (!sort(demand.origin)) continue;
        arriving.assign(graph.nodes, 0.0);
        passing.assign(graph.nodes, 0.0);
        for (int32_t link : backwards) arriving[graph.head[link]] += on[link];
        bool whole = true;
        for (int64_t k = 0; k < demand.count; k++) {
            passing[demand.destination[k]] += demand.trips[k];
            whole = whole && arriving[demand.destination[k]] > 0;
        }
        size_t used = 0;
        for (int32_t link : backwards) {
            const int32_t node = graph.head[link];
            on[link] = on[link] / arriving[node] * passing[node];
            passing[graph.tail[link]] += on[link];
            if (on[link] > 0) backwards[used++] = link;
        }
        bush.link.assign(backwards.rend() - used, backwards.rend());
        bush.flow.resize(used);
        for (size_t k = 0; k < used; k++) bush.flow[k] = on[bush.link[k]];
        return whole;
    }

private:
    enum State : uint8_t { NEW, OPEN, DONE };
    const Graph &graph;
    std::vector<State> state;
    std::vector<int32_t> cursor, trail, backwards;
    std::vector<double> arriving, passing;

    // Lists the links that the flow reaches, downstream first. Returns false if it had to cancel cycles.
    bool sort(int32_t origin)
    {
        state.assign(graph.nodes, NEW);
        backwards.clear();
        bool acyclic = true;
        for (int32_t node = open(origin);;) {
            if (cursor[node] < graph.start[node + 1]) {
                const int32_t link = cursor[node]++, next = graph.head[link];
                if (!(on[link] > 0) || state[next] == DONE) continue;
                trail.push_back(link);
                if (state[next] == NEW) {
                    node = open(next);
                    continue;
                }
                cancel(next);
                trail.pop_back();
                acyclic = false;
                continue;
            }
            state[node] = DONE;
            for (int32_t link = graph.start[node]; link < graph.start[node + 1]; link++)
                if (on[link] > 0) backwards.push_back(link);
            if (trail.empty()) return acyclic;
            node = graph.tail[trail.back()];
            trail.pop_back();
        }
    }

    int32_t open(int32_t node)
    {
        state[node] = OPEN, cursor[node] = graph.start[node];
        return node;
    }

    // Removes the flow around the cycle that leaves `node` on the trail and has just come back to it.
    void cancel(int32_t node)
    {
        auto first = trail.end();
        double least = INFINITY;
        do least = std::min(least, on[*--first]);
        while (graph.tail[*first] != node);
        for (; first != trail.end(); ++first) on[*first] -= least;
    }
};
