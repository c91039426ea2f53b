//! Nodes that move on a field, and hear those in radio range.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::base::error::ConfigError;
use crate::sim::network::{NetworkChange, check_index};

type Point = [f64; 2];

/// How many times positions are sampled while a node travels one radio range.
const SAMPLES_PER_RANGE: f64 = 20.0;
const LENGTHS: std::ops::RangeInclusive<f64> = 1e-3..=1e9;

/// Nodes that move on a field. Lengths are in metres, or any other one unit.
///
/// A node with no route of its own heads for one random point after another (random waypoint).
/// Links are brought up to date 20 times in the time that it takes to travel one range.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Movement {
    field: Point,
    range: f64,
    speed: f64,
    routes: BTreeMap<usize, Vec<Point>>,
}

impl Movement {
    /// A field of `width` by `height`, radios that reach `range`, and a `speed` per second.
    pub fn new(width: f64, height: f64, range: f64, speed: f64) -> Self {
        Self { field: [width, height], range, speed, routes: BTreeMap::new() }
    }

    /// Makes the node at index `node` start at the first of `points` and go round them for ever. With
    /// one point it stands still.
    pub fn route(mut self, node: usize, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        self.routes.insert(node, points.into_iter().collect());
        self
    }

    pub(super) fn validate(&self, nodes: usize) -> Result<(), ConfigError> {
        let [width, height] = self.field;
        for (name, length) in
            [("width", width), ("height", height), ("range", self.range), ("speed", self.speed)]
        {
            if !LENGTHS.contains(&length) {
                return Err(ConfigError::new(name, format!("it is {length}; choose 0.001 to 1e9")));
            }
        }
        if self.speed > 50.0 * self.range {
            return Err(ConfigError::new(
                "speed",
                "contacts would be too brief to sample; keep it to 50 ranges a second",
            ));
        }
        self.routes
            .iter()
            .try_for_each(|(&node, route)| check_index(node, nodes).and(self.check_route(route)))
    }

    pub(crate) fn check_route(&self, route: &[Point]) -> Result<(), ConfigError> {
        let [width, height] = self.field;
        let on_field = |&[x, y]: &Point| (0.0..=width).contains(&x) && (0.0..=height).contains(&y);
        if !route.is_empty() && route.iter().all(on_field) {
            return Ok(());
        }
        Err(ConfigError::new(
            "route",
            format!("give it one or more points within the field of {width} by {height}"),
        ))
    }

    /// The changes of links up to `until`, made as they are asked for.
    pub(super) fn changes(
        &self,
        nodes: usize,
        seed: u64,
        until: Duration,
    ) -> impl Iterator<Item = (Duration, NetworkChange)> {
        let period_ms = (1000.0 * self.range / self.speed / SAMPLES_PER_RANGE).max(1.0) as u64;
        let stride = self.speed * period_ms as f64 / 1000.0;
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut walkers: Vec<_> = (0..nodes).map(|node| Walker::new(self, node, &mut random)).collect();
        let mut linked = BTreeSet::new();
        let moments = (0..).map(move |sample| Duration::from_millis(sample * period_ms));
        moments.take_while(move |&at| at <= until).flat_map(move |at| {
            let before = std::mem::replace(&mut linked, pairs_in_range(&walkers, self.range));
            walkers.iter_mut().for_each(|walker| walker.advance(stride, &mut random));
            let ended = before.difference(&linked).map(|&(a, b)| (at, NetworkChange::Disconnect(a, b)));
            let begun = linked.difference(&before).map(|&(a, b)| (at, NetworkChange::Connect(a, b)));
            ended.chain(begun).collect::<Vec<_>>()
        })
    }
}

struct Walker<'a> {
    field: Point,
    route: Option<&'a [Point]>,
    legs: usize,
    place: Point,
    goal: Point,
}

impl<'a> Walker<'a> {
    /// Turns that one sample may take. It bounds the work on a route of no length.
    const MOST_TURNS: usize = 16;

    fn new(movement: &'a Movement, node: usize, random: &mut impl Rng) -> Self {
        let route = movement.routes.get(&node).map(Vec::as_slice);
        let mut walker = Self { field: movement.field, route, legs: 0, place: [0.0; 2], goal: [0.0; 2] };
        walker.turn(random);
        walker.turn(random);
        walker
    }

    /// Arrives, and picks the next goal.
    fn turn(&mut self, random: &mut impl Rng) {
        self.place = self.goal;
        self.goal = match self.route {
            Some(route) => route[self.legs % route.len()],
            None => self.field.map(|side| random.random_range(0.0..=side)),
        };
        self.legs += 1;
    }

    fn advance(&mut self, mut stride: f64, random: &mut impl Rng) {
        for _ in 0..Self::MOST_TURNS {
            let left = distance(self.place, self.goal);
            if left > stride {
                let toward =
                    |axis: usize| self.place[axis] + (self.goal[axis] - self.place[axis]) * stride / left;
                self.place = [toward(0), toward(1)];
                return;
            }
            stride -= left;
            self.turn(random);
        }
    }
}

/// Unlike `hypot`, this gives the same bits on every platform.
fn distance(a: Point, b: Point) -> f64 {
    let (across, along) = (a[0] - b[0], a[1] - b[1]);
    (across * across + along * along).sqrt()
}

/// Sweeps from left to right, so that nodes far apart are never compared.
fn pairs_in_range(walkers: &[Walker<'_>], range: f64) -> BTreeSet<(usize, usize)> {
    let mut places: Vec<_> = walkers.iter().map(|walker| walker.place).enumerate().collect();
    places.sort_by(|(_, a), (_, b)| a[0].total_cmp(&b[0]));
    let mut pairs = Vec::new();
    for (rank, &(a, here)) in places.iter().enumerate() {
        let near = places[rank + 1..].iter().take_while(|(_, there)| there[0] - here[0] <= range);
        pairs.extend(
            near.filter(|(_, there)| distance(here, *there) <= range).map(|&(b, _)| (a.min(b), a.max(b))),
        );
    }
    pairs.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ferry_is_linked_to_each_shore_while_in_range() {
        let movement = Movement::new(100.0, 1.0, 20.5, 1.025)
            .route(0, [[0.0, 0.0]])
            .route(1, [[100.0, 0.0]])
            .route(2, [[0.0, 0.0], [100.0, 0.0]]);
        let changes: Vec<_> = movement
            .changes(3, 0, Duration::from_secs(180))
            .map(|(at, change)| (at.as_secs_f64(), change))
            .collect();
        let metres_travelled = [
            (0.0, NetworkChange::Connect(0, 2)),
            (20.5, NetworkChange::Disconnect(0, 2)),
            (79.5, NetworkChange::Connect(1, 2)),
            (120.5, NetworkChange::Disconnect(1, 2)),
            (179.5, NetworkChange::Connect(0, 2)),
        ];
        assert_eq!(changes.len(), metres_travelled.len());
        for ((at, change), (metres, expected)) in changes.into_iter().zip(metres_travelled) {
            assert!(
                change == expected && (-0.01..=1.01).contains(&(at - metres / 1.025)),
                "{change:?} at {at}"
            );
        }
    }

    #[test]
    fn random_walks_follow_the_seed() {
        let movement = Movement::new(100.0, 100.0, 20.0, 5.0);
        let walk = |seed| movement.changes(6, seed, Duration::from_secs(60)).collect::<Vec<_>>();
        assert!(walk(1).len() > 10 && walk(1) == walk(1) && walk(1) != walk(2));
    }
}
