// Detours: pairs of path segments with the same ends, between which flow can move. See _routes.py.
#pragma once

#include <unordered_map>

#include "flows.hpp"

// One origin's part in a detour: how much it can move to the first segment, and to the second.
struct Stake {
    int32_t detour;
    double room[2];
};

// The distinct detours of all origins.
class Detours {
public:
    std::vector<int32_t> link;
    std::vector<int64_t> start{0};  // of each detour's first segment, then of its second
    std::vector<int32_t> vehicle_class;
    std::vector<double> room;  // the sums of the stakes, two a detour

    int32_t count() const { return int32_t(vehicle_class.size()); }

    struct Segment {
        const int32_t *first, *last;
        const int32_t *begin() const { return first; }
        const int32_t *end() const { return last; }
    };

    Segment segment(int32_t detour, int side) const
    {
        return {link.data() + start[2 * detour + side], link.data() + start[2 * detour + side + 1]};
    }

    template <class Links>
    int32_t find_or_add(int32_t vehicles, const Links &first, const Links &second)
    {
        uint64_t hash = uint64_t(vehicles) + 1;
        for (const Links *links : {&first, &second})
            for (int32_t each : *links) hash = (hash ^ hash >> 29) * 0x9E3779B97F4A7C15u + uint64_t(each);
        for (;; hash++) {
            const auto [entry, is_new] = by_hash.try_emplace(hash, count());
            const int32_t detour = entry->second;
            if (is_new) break;
            if (vehicle_class[detour] == vehicles && same(segment(detour, 0), first) && same(segment(detour, 1), second))
                return detour;
        }
        for (const Links *links : {&first, &second}) {
            link.insert(link.end(), links->begin(), links->end());
            start.push_back(int64_t(link.size()));
        }
        vehicle_class.push_back(vehicles);
        room.resize(room.size() + 2);
        return count() - 1;
    }

private:
    std::unordered_map<uint64_t, int32_t> by_hash;

    template <class Links>
    static bool same(Segment known, const Links &links)
    {
        return std::equal(known.begin(), known.end(), links.begin(), links.end());
    }
};

// Finds one origin's detours.
class Scout {
public:
    explicit Scout(const Graph &graph) : graph(graph), flows(graph) {}

    void explore(int32_t origin, int32_t vehicles, const Bush &bush, const ShortestPaths &shortest,
                 const double *cost, Detours &detours, std::vector<Stake> &stakes)
    {
        flows.spread(bush);
        plant(origin, bush, cost);
        stakes.clear();
        for (int32_t link : bush.link) {
            const int32_t node = graph.head[link], rival = main[node];
            if (link == rival) {
                link = shortest.last[node];
                if (link == NONE || flows.on[link] > 0 || along[node] <= shortest.distance[node] * (1 + TIE)) continue;
            }
            if (!trace(link, rival, shortest)) continue;
            const int side = link > rival;  // one orientation for all origins
            Stake stake{detours.find_or_add(vehicles, segments[side], segments[1 - side]), {INFINITY, INFINITY}};
            for (int32_t each : segments[1]) stake.room[side] = std::min(stake.room[side], flows.on[each]);
            stake.room[1 - side] = flows.on[link];
            for (int each : {0, 1}) detours.room[2 * stake.detour + each] += stake.room[each];
            stakes.push_back(stake);
        }
    }

private:
    static constexpr double TIE = 1e-15;

    const Graph &graph;
    Flows flows;
    std::vector<int32_t> main, depth, segments[2];
    std::vector<double> along;  // the cost of each node's main path

    // The tree of main links: into each node in use, the link with the most flow.
    void plant(int32_t origin, const Bush &bush, const double *cost)
    {
        main.assign(graph.nodes, NONE);
        depth.assign(graph.nodes, NONE);
        along.resize(graph.nodes);
        depth[origin] = 0, along[origin] = 0;
        for (int32_t link : bush.link) {
            const int32_t from = graph.tail[link], node = graph.head[link];
            if (main[node] != NONE && flows.on[link] <= flows.on[main[node]]) continue;
            main[node] = link, depth[node] = depth[from] + 1, along[node] = along[from] + cost[link];
        }
    }

    // Follows two links into a node back to where their paths part. False if the first path is a loop.
    bool trace(int32_t link, int32_t rival, const ShortestPaths &shortest)
    {
        segments[0].assign(1, link);
        segments[1].assign(1, rival);
        int32_t ends[2] = {graph.tail[link], graph.tail[rival]};
        while (depth[ends[0]] == NONE) {  // through unused nodes, by the shortest path
            segments[0].push_back(shortest.last[ends[0]]);
            ends[0] = graph.tail[segments[0].back()];
        }
        while (ends[0] != ends[1]) {
            if (ends[0] == graph.head[link]) return false;
            const int side = depth[ends[1]] > depth[ends[0]];
            segments[side].push_back(main[ends[side]]);
            ends[side] = graph.tail[segments[side].back()];
        }
        return true;
    }
};
