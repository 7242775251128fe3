// The routes of this rank's origins. See _routes.py.
#include "detours.hpp"

namespace {

// Gives each destination that no flow reaches its shortest path, as far back as the flow does reach.
void connect(const Graph &graph, const Demand &demand, const ShortestPaths &shortest, Flows &flows, Bush &bush)
{
    flows.spread(bush);
    std::vector<bool> reached(graph.nodes);
    for (int32_t link : bush.link) reached[graph.head[link]] = true;
    for (int64_t k = 0; k < demand.count; k++)
        for (int32_t node = demand.destination[k], link; !reached[node] && (link = shortest.last[node]) != NONE;) {
            reached[node] = true, flows.on[link] = 1;
            node = graph.tail[link];
        }
    flows.pack(demand, bush);
}

class Routes {
  public:
    Routes(int32_t nodes, int32_t links, int32_t first_through, const int32_t *tail, const int32_t *head,
           int64_t origins, const int32_t *origin, const int32_t *classes, const int64_t *start,
           const int32_t *destination, const double *trips)
        : graph(nodes, links, first_through, tail, head), vehicle_class(classes, classes + origins), bushes(origins),
          stakes(origins)
    {
        for (int64_t o = 0; o < origins; o++)
            demands.push_back({origin[o], start[o + 1] - start[o], destination + start[o], trips + start[o]});
    }

    // Finds each pair's least cost and each origin's detours.
    void survey(const double *costs, double *least)
    {
        detours = {};
        ShortestPaths shortest;
        Scout scout(graph);
        for (size_t o = 0; o < demands.size(); o++) {
            const Demand &demand = demands[o];
            const int32_t vehicles = vehicle_class[o];
            const double *cost = costs + int64_t(vehicles) * graph.links;
            shortest.grow(graph, demand.origin, cost);
            for (int64_t k = 0; k < demand.count; k++) *least++ = shortest.distance[demand.destination[k]];
            scout.explore(demand.origin, vehicles, bushes[o], shortest, cost, detours, stakes[o]);
        }
    }

    int64_t detour_count() const { return detours.count(); }
    int64_t detour_links() const { return int64_t(detours.link.size()); }

    void copy_detours(int64_t *start, int32_t *link, int32_t *classes, double *room) const
    {
        std::copy(detours.start.begin(), detours.start.end(), start);
        std::copy(detours.link.begin(), detours.link.end(), link);
        std::copy(detours.vehicle_class.begin(), detours.vehicle_class.end(), classes);
        std::copy(detours.room.begin(), detours.room.end(), room);
    }

    // Moves a share of every stake to its detour's first segment, or a negative one to the second, and
    // adds the new flows to `totals`. Demand that has no route yet takes the shortest path under `costs`.
    void move(const double *share, const double *costs, double *totals)
    {
        ShortestPaths shortest;
        Flows flows(graph);
        for (size_t o = 0; o < demands.size(); o++) {
            const Demand &demand = demands[o];
            const int64_t row = int64_t(vehicle_class[o]) * graph.links;
            Bush &bush = bushes[o];
            flows.spread(bush);
            for (const Stake &stake : stakes[o]) {
                const int side = share[stake.detour] < 0;
                const double moved = std::fabs(share[stake.detour]) * stake.room[side];
                if (moved == 0) continue;
                for (int32_t link : detours.segment(stake.detour, side)) flows.on[link] += moved;
                for (int32_t link : detours.segment(stake.detour, 1 - side))
                    flows.on[link] = flows.on[link] - moved > 1e-14 * moved ? flows.on[link] - moved : 0;
            }
            stakes[o].clear();
            if (!flows.pack(demand, bush)) {
                shortest.grow(graph, demand.origin, costs + row);
                connect(graph, demand, shortest, flows, bush);
            }
            for (size_t k = 0; k < bush.link.size(); k++) totals[row + bush.link[k]] += bush.flow[k];
        }
    }

  private:
    Graph graph;
    std::vector<Demand> demands;  // they point into arrays that the caller keeps
    std::vector<int32_t> vehicle_class;
    std::vector<Bush> bushes;
    std::vector<std::vector<Stake>> stakes;
    Detours detours;
};

// Numbers the distinct ones among the detours that the ranks have found.
void detours_number(int64_t count, const int64_t *start, const int32_t *link, const int32_t *vehicle_class,
                    int32_t *number)
{
    Detours distinct;
    for (int64_t d = 0; d < count; d++, start += 2) {
        const Detours::Segment first{link + start[0], link + start[1]}, second{link + start[1], link + start[2]};
        number[d] = distinct.find_or_add(vehicle_class[d], first, second);
    }
}

// What moving `amount` along each detour adds to the links.
void detours_spread(int64_t count, const int64_t *start, const int32_t *link, const double *amount, double *added)
{
    for (int64_t d = 0; d < count; d++, start += 2) {
        const double moved = amount[d];
        for (int64_t k = start[0]; k < start[1]; k++) added[link[k]] += moved;
        for (int64_t k = start[1]; k < start[2]; k++) added[link[k]] -= moved;
    }
}

// The sum of `value` over each detour's first segment, plus `sign` times that over its second.
void detours_collect(int64_t count, const int64_t *start, const int32_t *link, const double *value, double sign,
                     double *sums)
{
    for (int64_t d = 0; d < count; d++, start += 2) {
        double first = 0, second = 0;
        for (int64_t k = start[0]; k < start[1]; k++) first += value[link[k]];
        for (int64_t k = start[1]; k < start[2]; k++) second += value[link[k]];
        sums[d] = first + sign * second;
    }
}

}  // namespace
