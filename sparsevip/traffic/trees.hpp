// The road graph, and trees that reach its nodes from one origin.
#pragma once

#include <cmath>
#include <cstdint>
#include <vector>

constexpr int32_t NONE = -1;

struct Graph {
    int32_t nodes, links;
    int32_t first_through;  // a path may start or end at a lower node, but not pass through it
    std::vector<int32_t> tail, head;
    std::vector<int32_t> start;  // links are sorted by tail: node i's are start[i] to start[i + 1]

    Graph(int32_t nodes, int32_t links, int32_t first_through, const int32_t *from, const int32_t *to)
        : nodes(nodes), links(links), first_through(first_through), tail(from, from + links),
          head(to, to + links), start(nodes + 1)
    {
        for (int32_t node : tail) start[node + 1]++;
        for (int32_t node = 0; node < nodes; node++) start[node + 1] += start[node];
    }
};

// Dijkstra's method with a 4-ary heap. Costs are not negative; an infinite one closes its link.
class ShortestPaths {
public:
    std::vector<double> distance;
    std::vector<int32_t> last;  // the link by which each node is reached

    void grow(const Graph &graph, int32_t origin, const double *cost)
    {
        distance.assign(graph.nodes, INFINITY);
        last.assign(graph.nodes, NONE);
        place.assign(graph.nodes, NONE);
        heap.resize(graph.nodes + 4, {INFINITY, NONE});
        size = 0;
        distance[origin] = 0;
        for (int32_t node = origin; node != NONE; node = pop()) {
            for (int32_t link = graph.start[node]; link < graph.start[node + 1]; link++) {
                const int32_t next = graph.head[link];
                const double reached = distance[node] + cost[link];
                if (!(reached < distance[next])) continue;
                distance[next] = reached, last[next] = link;
                if (next >= graph.first_through) lift(place[next] == NONE ? size++ : place[next], {reached, next});
            }
        }
    }

private:
    struct Label {
        double distance;
        int32_t node;
    };
    std::vector<Label> heap;  // infinite beyond `size`, so that every parent has four children
    std::vector<int32_t> place;
    int32_t size = 0;

    void put(int32_t at, Label label) { heap[at] = label, place[label.node] = at; }

    void lift(int32_t at, Label label)
    {
        for (int32_t parent; at > 0 && heap[parent = (at - 1) / 4].distance > label.distance; at = parent)
            put(at, heap[parent]);
        put(at, label);
    }

    int32_t pop()
    {
        if (size == 0) return NONE;
        const int32_t nearest = heap[0].node;
        const Label label = heap[--size];
        heap[size].distance = INFINITY;
        if (size == 0) return nearest;
        int32_t at = 0;
        for (int32_t first; (first = 4 * at + 1) < size;) {
            const int32_t a = first + (heap[first + 1].distance < heap[first].distance);
            const int32_t b = first + 2 + (heap[first + 3].distance < heap[first + 2].distance);
            const int32_t child = heap[b].distance < heap[a].distance ? b : a;
            if (!(heap[child].distance < label.distance)) break;
            put(at, heap[child]);
            at = child;
        }
        put(at, label);
        return nearest;
    }
};
