//! Draws what takes a trial to the edges: small bounds, long values, retiring and the last instances.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::cluster::{Cluster, pick};
use crate::base::bounds::Bounds;
use crate::base::id::{Instance, NodeId};
use crate::base::timing::Timing;
use crate::sim::scenario::{Retirement, Strain};

/// The padding of all instances together, in bytes. More would cost seconds of a core.
const MOST_PADDING: usize = 200_000;

/// Each is rare, so that most seeds stay cheap, and they combine freely.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Twists {
    /// A few nodes get more proposals, or longer ones, than their tables hold.
    pub(super) floods: bool,
    pub(super) shrinks_bounds: bool,
    pub(super) retires: bool,
    /// One node restarts again and again, for as long as the faults last.
    pub(super) crash_loop: bool,
    /// The last instance is `u64::MAX`.
    pub(super) ends_at_the_top: bool,
    /// So many more nodes begin without a vote.
    pub(super) joiners: usize,
    /// The cluster has at most this many voters, if not the usual limit.
    pub(super) most_voters: Option<usize>,
    /// Whether it may get [slow disks](super::disks), which are drawn apart.
    pub(super) may_slow_disks: bool,
}

impl Twists {
    pub(super) fn draw(random: &mut ChaCha8Rng) -> Self {
        let floods = random.random_ratio(1, 12);
        Self {
            floods,
            shrinks_bounds: random.random_ratio(1, 12) || floods,
            retires: random.random_ratio(1, 10),
            crash_loop: random.random_ratio(1, 10),
            ends_at_the_top: random.random_ratio(1, 8),
            joiners: 0,
            most_voters: None,
            may_slow_disks: !floods,
        }
    }

    /// Those that suit calls and elections. The others are made for numbered instances.
    pub(super) fn of_names(self) -> Self {
        Self { crash_loop: self.crash_loop, ..Self::default() }
    }

    /// What a full table has dropped must be asked for again. Over a one-way link it comes back at a
    /// few bytes a second, which is too slow for the time limit.
    pub(super) fn needs_two_way_links(self) -> bool {
        self.shrinks_bounds
    }

    /// The strain on a run of so many `instances`, whose faults end at `calm_at`.
    pub(super) fn strain(
        self,
        cluster: &Cluster,
        instances: u64,
        calm_at: Duration,
        random: &mut ChaCha8Rng,
    ) -> Strain {
        let mut strain = Strain::default();
        if self.floods {
            // With the wider gap, each instance has a page and nearly a block to itself.
            strain.gap = pick(&[0, 15, 999, 999], random);
            let padding = pick(&[0, 0, 0, 500, 3000, 16_000], random);
            strain.padding = padding.min(MOST_PADDING / instances as usize);
        }
        self.strain_on(strain, cluster, instances, calm_at, random)
    }

    /// The same, where the gap and the padding of `strain` are drawn already.
    pub(super) fn strain_on(
        self,
        mut strain: Strain,
        cluster: &Cluster,
        instances: u64,
        calm_at: Duration,
        random: &mut ChaCha8Rng,
    ) -> Strain {
        if self.shrinks_bounds {
            strain.bounds = self.small_bounds(cluster, instances, strain.padding, random);
        }
        if self.retires {
            strain.retirements = retirements(cluster, instances, calm_at, random);
        }
        if self.ends_at_the_top {
            strain.first_instance = Instance::MAX - strain.node_instance(instances - 1);
        }
        strain
    }

    /// Half of the bounds keep their size, so that one that is small does not always hide another.
    fn small_bounds(
        self,
        cluster: &Cluster,
        instances: u64,
        padding: usize,
        random: &mut ChaCha8Rng,
    ) -> Bounds {
        let mut shrink = |usual, small: &[usize]| if random.random() { pick(small, random) } else { usual };
        let (usual, value_len) = (Bounds::default(), padding + 64);
        // A record that is not carried is answered each time that it comes. Among many nodes, a table
        // far smaller than the work costs seconds of a core.
        let table = if self.floods { 16 } else { cluster.ids.len() * (instances as usize).div_ceil(2) };
        Bounds {
            // A proposal that others have retired may keep its place for ever, and hold up later ones.
            open_proposals: if self.retires {
                usual.open_proposals
            } else {
                shrink(usual.open_proposals, &[64])
            },
            inbox_frames: shrink(usual.inbox_frames, &[32, 128]),
            gate_backlog: shrink(usual.gate_backlog, &[8, 32]),
            unfinished_items: shrink(usual.unfinished_items, &[2, 4]),
            repeatable_bytes: shrink(usual.repeatable_bytes, &[4 * value_len, 16 * value_len]),
            carried_records: shrink(usual.carried_records, &[table, 4 * table]),
            carried_bytes: shrink(
                usual.carried_bytes,
                &[table / 2 * value_len + value_len, 2 * table * value_len],
            ),
            parked_records: shrink(usual.parked_records, &[0, 2]),
            spare_origins: shrink(usual.spare_origins, &[0, 1]),
            queued_decisions: shrink(usual.queued_decisions, &[0, 2]),
            open_pages: shrink(usual.open_pages, &[1, 4]),
            neighbours: shrink(usual.neighbours, &[2, 4]),
            assumed_voters: shrink(usual.assumed_voters, &[3, 6]),
            ..usual
        }
    }
}

/// Gives one trial in four the carried round, and one in ten a budget. A stream of their own leaves the
/// other trials as they are.
pub(super) fn vary_timing(mut timing: Timing, seed: u64, instances: u64) -> Timing {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    random.set_stream(18);
    // Each voter speaks in each instance, which in a long stream would cost seconds of a core.
    timing.carried = random.random_ratio(1, 4) && instances <= 72;
    if random.random_ratio(1, 10) { timing.budget(pick(&[100_000, 1_000_000], random)) } else { timing }
}

/// Nodes retire without regard to what is decided, and some never do.
fn retirements(
    cluster: &Cluster,
    instances: u64,
    calm_at: Duration,
    random: &mut ChaCha8Rng,
) -> Vec<Retirement> {
    let calls = random.random_range(1..=2 * cluster.ids.len());
    let draw = |_| Retirement {
        at: Duration::from_millis(random.random_range(0..calm_at.as_millis() as u64)),
        id: NodeId(pick(&cluster.ids, random)),
        floor: random.random_range(0..instances),
    };
    let mut retirements: Vec<_> = (0..calls).map(draw).collect();
    retirements.sort_by_key(|retirement| retirement.at);
    retirements
}
