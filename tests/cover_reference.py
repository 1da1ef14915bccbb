"""The problem of ``cover`` in plain NumPy, written from the equations of docs/mathematics.md. It is slow and obvious.

It takes episodes without outages, station capacity or unforeseen traffic, whose destinations are not known in advance.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import dijkstra

from mmdp_gym import target_times


class Reference:
    def __init__(self, scenario, params, km_price_s=4.0):
        self.scenario, self.params = scenario, params
        network, demand = scenario.network, scenario.demand
        self.d = dijkstra(network.graph())
        self.stations = scenario.stations
        self.home = self.stations[self.d[self.stations].argmin(axis=0)]
        self.trip = demand.overall(np.einsum("pu,uv,pv->p", demand.p_origin, self.d, demand.p_destination))
        self.price = km_price_s * network.lengths_m.sum() / network.times_s.sum() / 1000
        self.choose_points()
        self.build_neighbourhoods()
        self.build_charge()
        self.counts, self.expected = np.zeros((2, len(self.centres)))
        self.elapsed, self.time, self.known = 0.0, None, set()

    def choose_points(self):
        params, n_s = self.params, len(self.stations)
        self.n = min(max(n_s, params.neighbourhoods), params.most_neighbourhoods)
        usual = self.scenario.demand.overall(self.scenario.demand.p_origin)
        candidates = sorted({*np.flatnonzero(usual), *self.stations})
        weight = usual + 1 / len(candidates)
        points = []
        while len(points) < min(params.points_each * self.n, len(candidates)):
            allowed = sorted(self.stations) if len(points) < min(self.n, n_s) else candidates
            points.append(max(allowed, key=lambda v: weight[v] * (self.d[v, points].min() if points else 1)))
        self.points = np.array(points)
        self.centres = self.points[: self.n]
        self.usual = self.shares(usual, self.points)

    def shares(self, by_node, points):
        return np.bincount(self.d[:, points].argmin(axis=1), by_node, len(points))

    def build_neighbourhoods(self):
        params, n_s = self.params, len(self.stations)
        sizes = [0]
        for size in np.geomspace(np.clip(n_s / self.scenario.n_vehicles, 1, n_s - 1), n_s - 1, params.levels):
            if sizes[-1] < n_s - 1:
                sizes.append(max(round(size), sizes[-1] + 1))
        self.ranked = np.sort(self.d[np.ix_(self.stations, self.points)], axis=0)
        radii = self.ranked[sizes]
        u = self.usual + 1e-6
        self.reach = np.maximum(radii[1:] @ u, 1)

        def wait(t):
            return t + 600 * (t > (self.scenario.patience_s or np.inf))

        self.level, self.widths, columns = [], [], []
        for level in range(len(sizes) - 1):
            centres = self.points[: max(int(self.n / params.thinning**level), 1)]
            joins = self.d[np.ix_(self.points, centres)].argmin(axis=1)
            width = wait(radii[level + 1]) - wait(radii[level])
            saved = np.clip(wait(radii[level + 1]) - wait(self.d[:, self.points]), 0, width)
            for x in range(len(centres)):
                inside = joins == x
                divisor = (u * width)[inside].sum()
                columns.append(saved[:, inside] @ u[inside] / divisor if divisor else np.zeros(len(self.d)))
                self.level.append(level)
                self.widths.append(width * inside)
        self.K, self.level, self.widths = np.column_stack(columns), np.array(self.level), np.array(self.widths)

    def build_charge(self):
        battery, network = self.scenario.battery, self.scenario.network
        if battery:
            self.full = 1000 * battery.capacity_kwh / battery.kwh_per_km / (network.lengths_m / network.times_s).max()
            self.kappa = battery.charge_kw / battery.capacity_kwh / 3600 * self.full
            longest_job = (self.d + self.d[:, self.stations].max(axis=1)).max(axis=1)
            rank = int(np.ceil(len(self.stations) / self.scenario.n_vehicles))
            self.needed = longest_job + self.ranked[rank - 1] @ self.usual

    def today(self, seen, period):
        """Take in an observation. Return the level and each centre's excess."""
        params, demand = self.params, self.scenario.demand
        now = float(seen["time_s"][0])
        nodes = seen["customer_node"][seen["customer_node"] >= 0]
        waiting = {
            (node, round(now - float(wait), 1)) for node, wait in zip(nodes, seen["customer_wait_s"], strict=False)
        }
        if self.time is not None:
            gap = now - self.time
            fade = np.exp(-gap / params.memory_s)
            new = np.bincount([node for node, _ in waiting - self.known], minlength=len(self.d))
            self.counts = fade * self.counts + self.shares(new, self.centres)
            rates = demand.request_rates[period] * self.shares(demand.p_origin[period], self.centres)
            self.expected = fade * self.expected + gap * rates
            self.elapsed = fade * self.elapsed + gap
        self.time, self.known = now, waiting
        prior = params.prior_requests
        level = (self.counts.sum() + prior) / (self.expected.sum() + prior)
        near = self.d[np.ix_(self.centres, self.centres)] <= self.reach[0]
        found, usual = self.counts @ near, 1 + level * self.expected @ near
        ratio = found * np.log(np.maximum(found, usual) / usual) - found + usual
        surplus = (self.counts - level * self.expected).clip(min=0) * (found > usual)
        believed = surplus / (1 + np.exp(params.evidence_threshold - ratio))
        return level * (1 - believed.sum() / (self.counts.sum() + prior)), believed / max(self.elapsed, 1)

    def places(self, period):
        demand = self.scenario.demand
        centres = self.points[: (self.level == min(2, self.level[-1])).sum()]
        p, e = (self.shares(chances[period], centres) + 1e-6 for chances in (demand.p_origin, demand.p_destination))
        eta = self.params.place_smoothing * self.trip
        kernel = np.exp(-np.minimum(self.d[:, centres] / eta, 60))
        nu = p
        for _ in range(200):
            nu = p / ((e / (kernel[centres] @ nu)) @ kernel[centres])
        places = -eta * np.log(kernel[self.stations] @ nu)
        return places - places.min()

    def charge(self, seen, drives, turnover):
        """Return each vehicle's present station, whether it is committed, and the arrays of the part on charge."""
        n, n_s = drives.shape
        target, params, plugs = seen["vehicle_target"], self.params, self.scenario.station_plugs
        present = np.where(target < n_s, target, -1)
        if not self.scenario.battery:
            present = np.where(present < 0, drives.argmin(axis=1), present)
            nothing = np.zeros((n, n_s))
            return present, np.zeros(n, bool), nothing > 0, nothing, nothing, np.ones(n), lambda d, w: 0
        ranges, node = seen["vehicle_range_s"].astype(float), seen["vehicle_free_node"]
        now, when_full = (
            np.exp(-np.maximum(level - self.needed[node], 0) / (params.charge_trips * self.trip))
            for level in (ranges, self.full)
        )
        value = params.charge_value * (now - when_full)
        spare = ranges[:, None] - drives - self.needed[self.stations]
        plugs = np.full(n_s, n + 1) if plugs is None else plugs
        from_plug = self.d[np.ix_(self.stations[plugs > 0], self.stations)].min(axis=0)
        most_spare = (self.full - from_plug - self.needed[self.stations]).clip(min=0)
        is_low = spare < np.minimum(params.low_trips * self.trip, params.low_share * most_spare)

        def plug_waits(i):
            waits = np.full(n_s, np.inf)
            for j in np.flatnonzero(plugs):
                lacking = (self.full - ranges)[(present == j) & (ranges < self.full - 1)]
                ahead = len(lacking) + (present[i] != j) - plugs[j]
                waits[j] = ahead * min(lacking.mean() / self.kappa, turnover) / plugs[j] if ahead > 0 else 0
            return waits

        committed = (present >= 0) & (ranges < drives.max(axis=1))
        for i in np.flatnonzero((present >= 0) & ~committed & is_low[range(n), present]):
            if not plugs[present[i]] or seen["vehicle_needs_target"][i]:
                present[i] = -1
            else:
                committed[i] = not seen["vehicle_occupied"][i]
        for i in np.flatnonzero(present < 0):
            nearest = drives[i].argmin()
            present[i] = (drives[i] * (1 + 1 / self.kappa) + plug_waits(i)).argmin() if is_low[i, nearest] else nearest
        waits = np.array([plug_waits(i) for i in range(n)])

        def cost(d, w):
            return value[:, None] * (
                d / self.kappa + np.minimum(d + w, ((self.full - ranges)[:, None] + d) / self.kappa)
            )

        charging = np.where(spare < 0, waits - spare / self.kappa, 0)
        return present, committed, is_low & (plugs == 0), waits, charging, ranges >= self.needed[node], cost

    def problem(self, seen):
        """Return the costs, the coverage, the wants and the weights. Call it with every observation of an episode."""
        scenario, params, demand = self.scenario, self.params, self.scenario.demand
        n, n_s, now = scenario.n_vehicles, len(self.stations), float(seen["time_s"][0])
        period, later = demand.period_at(0, np.array([now, now + 3600]))
        level, excess = self.today(seen, period)
        rate = level * demand.request_rates[period] + excess.sum()
        speeds = scenario.traffic.speed_factors if scenario.traffic else [1]
        f = 1 / speeds[int(now // 3600) % len(speeds)]
        turnover = 1 / (rate / n + 1 / params.longest_turnover_s)

        # Running out
        reach = self.reach[self.level]
        lead = params.lead + params.far_lead * reach / self.reach[-1]
        h = lead * f * reach + params.turnover_share * turnover + scenario.decision_interval_s
        beta = np.exp(-(3600 - now % 3600) / h)
        starts = demand.request_rates[:, None] * demand.p_origin
        stakes = [self.widths @ self.shares(starts[k], self.points) for k in (period, later)]
        takes = [starts[k] @ self.K[self.home] for k in (period, later)]
        ends = demand.p_destination[period] @ self.K[self.home]
        a = h * (level * ((1 - beta) * takes[0] + beta * takes[1]) + excess @ self.K[self.home[self.centres]])
        b = h * rate * ends
        root = np.sqrt((a - b) ** 2 + 2 * (a + b) + 1)
        q = np.maximum(2 * a / (1 + a + b + root), params.least_ratio)
        stake = level * ((1 - beta) * stakes[0] + beta * stakes[1]) + self.widths[:, : len(excess)] @ excess
        if_empty = params.weight * f * h * stake * 2 / (1 + b - a + root)

        # The present plan
        node, free_in = seen["vehicle_free_node"], seen["vehicle_free_in_s"].astype(float)
        drives = self.d[np.ix_(node, self.stations)]
        present, committed, is_dead_end, waits, charging, is_ready, charge_cost = self.charge(seen, drives, turnover)
        customers = seen["customer_node"][seen["customer_node"] >= 0]
        waited = seen["customer_wait_s"][: len(customers)]
        to_customers = self.d[np.ix_(node, customers)]
        t = free_in[:, None] + f * to_customers
        pickups = 2 * t / (1 + np.sqrt(1 + params.taper * t / (f * self.reach[0])))
        pickups += self.price * to_customers + charge_cost(to_customers + self.trip / 2, 0)
        is_allowed = np.isfinite(target_times(scenario, seen)[:, n_s : n_s + len(customers)])
        pickups[~is_allowed | (t + waited > (scenario.patience_s or np.inf))] = np.inf
        ageing = -1 if scenario.patience_s else params.ageing
        pairs = np.array(linear_sum_assignment(np.minimum(pickups - ageing * waited, 1e9)))
        fetching, served = pairs[:, np.isfinite(pickups[*pairs])]
        is_parked = ~np.isin(np.arange(n), fetching)

        # A vehicle's relief
        def discount(t):
            y = f * t[..., None] / (h + params.lateness * f * np.sqrt(self.reach[0] * reach))
            return 1 / (1 + y + y * y / 2)

        g = (free_in / f)[:, None]
        stays = (discount(g) - discount(g + drives)) / (1 + drives[..., None] / reach)
        relief = discount(g + drives + charging / f) * self.K[self.stations]
        relief = (1 - q) * (relief + is_ready[:, None, None] * stays * self.K[node, None])
        empty_price = self.price**2 / (self.price + rate * f**2 * (self.ranked[0] @ self.usual) / (2 * n_s))
        parking = empty_price * (drives + self.places(period)) + charge_cost(drives, waits)

        # The QUBO
        planned = relief[range(n), present] * is_parked[:, None]
        dropoffs = discount(g[:, 0])[is_parked & (seen["vehicle_occupied"] > 0)].sum(axis=0)
        weights = if_empty * np.minimum(np.exp((1 - q) * ends * dropoffs) * (1 - planned).prod(axis=0), 1) / 2
        coverage, covered = relief / (1 - planned[:, None]), planned / (1 - planned)
        station_costs = parking - (coverage - covered[:, None]) ** 2 @ weights
        customer_costs = pickups[:, np.sort(served)] - (covered**2 @ weights)[:, None]

        # Short lists
        worth = 2 * weights * (1 - q) * self.K[self.stations]
        gains = (discount(g + drives) * worth + stays * worth[drives.argmin(axis=1), None]).sum(axis=2) - parking
        can_wait = (seen["vehicle_occupied"] > 0) & (rate * (free_in - scenario.decision_interval_s) > params.notice)
        for i in range(n):
            better = [j for j in np.argsort(-gains[i]) if gains[i, j] > gains[i, present[i]] and not is_dead_end[i, j]]
            listed = [present[i], *([] if committed[i] or can_wait[i] else better[: params.listed - 1])]
            unlisted = ~np.isin(np.arange(n_s), listed)
            station_costs[i, unlisted] = np.inf
            coverage[i, unlisted] = 0
        costs = np.hstack([station_costs, customer_costs])
        return costs - costs.min(axis=1, keepdims=True), coverage, 1 + covered.sum(axis=0), weights
