//! Nine survey drones pick a coordinator for each epoch, also while they fly in separate groups.
//!
//! The radio has three channels, so there must never be more than three coordinators in an epoch.
//! Any three drones can pick one. When groups meet, each drone hears of the other coordinators, and
//! all turn to the same one without a further vote.
//!
//! The radio is simulated here. On real drones, give each node a `Udp` and a `DiskStorage` instead.
//!
//!     cargo run --example fleet

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::time::Duration;

use futures::StreamExt;
use futures::future::join_all;
use kset::sim::{Network, NetworkChange, in_virtual_time};
use kset::storage::MemoryStorage;
use kset::{Event, Instance, Node, Quorum};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

const DRONES: usize = 9;
const CHANNELS: usize = 3;
const EPOCH: Duration = Duration::from_secs(30);

/// An offer to coordinate. Offers sort by battery, which is the rule for reconciling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Offer {
    battery_percent: u64,
    drone: usize,
}

/// The coordinators that a drone knows of, by epoch.
type Known = BTreeMap<Instance, BTreeSet<Offer>>;

struct Drone {
    number: usize,
    node: Node<Offer>,
    known: watch::Receiver<Known>,
}

impl Drone {
    async fn launch(number: usize, radio: &Network) -> Result<Self, kset::Error> {
        let node = Node::builder(number as u64)
            .quorum(Quorum::at_most(DRONES).k(CHANNELS))
            .transport(radio.endpoint(number))
            .storage(MemoryStorage::new())
            .seed(number as u64)
            .start()
            .await?;
        let (note, known) = watch::channel(Known::new());
        let mut events = node.events();
        tokio::spawn(async move {
            while let Some(Ok(event)) = events.next().await {
                if let Event::Decided(pick) | Event::Rival(pick) = event {
                    note.send_modify(|known| _ = known.entry(pick.instance).or_default().insert(pick.value));
                }
            }
        });
        Ok(Self { number, node, known })
    }

    async fn offer(&self, epoch: Instance) -> Result<(), kset::Error> {
        let battery_percent = 100 - 15 * epoch - (self.number as u64 * 7 + epoch * 4) % 20;
        let offer = Offer { battery_percent, drone: self.number };
        // A group that is too small gets no answer, and flies on without a coordinator.
        timeout(EPOCH, self.node.propose(epoch, offer)).await.map_or(Ok(()), |picked| picked.map(drop))
    }

    /// Drones that know of the same coordinators follow the same one.
    fn follows(&self, epoch: Instance) -> Option<Offer> {
        self.known.borrow().get(&epoch)?.last().copied()
    }
}

fn report(fleet: &[Drone], epoch: Instance) {
    let mut followers = BTreeMap::<_, Vec<_>>::new();
    fleet.iter().for_each(|drone| followers.entry(drone.follows(epoch)).or_default().push(drone.number));
    for (coordinator, drones) in followers {
        match coordinator {
            Some(Offer { battery_percent, drone }) => {
                println!("  {drones:?} follow drone {drone} (battery {battery_percent}%)");
            }
            None => println!("  {drones:?} have no coordinator"),
        }
    }
}

async fn fly() -> Result<(), Box<dyn Error>> {
    let radio = Network::builder(DRONES).start()?;
    let mut fleet = Vec::new();
    for number in 0..DRONES {
        fleet.push(Drone::launch(number, &radio).await?);
    }
    let flight_plan = [
        ("all together", vec![Vec::from_iter(0..DRONES)]),
        ("three groups, none a majority", vec![vec![0, 1, 2], vec![3, 4, 5], vec![6, 7, 8]]),
        ("two groups, and a pair astray", vec![vec![0, 3, 6, 8], vec![1, 4, 7], vec![2, 5]]),
    ];
    for (epoch, (formation, groups)) in (0..).zip(flight_plan) {
        let apart = groups.len() > 1;
        radio.apply(NetworkChange::Split(groups))?;
        println!("epoch {epoch}: {formation}");
        join_all(fleet.iter().map(|drone| drone.offer(epoch)))
            .await
            .into_iter()
            .collect::<Result<(), _>>()?;
        sleep(EPOCH).await;
        report(&fleet, epoch);
        if apart {
            radio.apply(NetworkChange::Heal)?;
            println!("epoch {epoch}: the groups meet");
            sleep(EPOCH).await;
            report(&fleet, epoch);
        }
        // Nobody needs the epochs before this one again, so their state can go.
        for drone in &fleet {
            drone.node.retire_below(epoch).await?;
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    in_virtual_time(fly())
}
