//! Five robots share out pallets and a radio channel, also while a steel door splits their network.
//!
//! With k = 2 any two robots are a quorum, so both halls go on working. Two robots may then drive to
//! one pallet, which only wastes a trip. To lift it together would be a crash, so that claim is strict.
//!
//! The radio is simulated here. On real robots, give each node a `Udp` and a `DiskStorage` instead.
//!
//!     cargo run --example warehouse

use std::error::Error;
use std::time::Duration;

use futures::future::try_join_all;
use futures::try_join;
use kset::sim::{Network, NetworkChange, in_virtual_time};
use kset::storage::MemoryStorage;
use kset::{Node, Quorum};
use tokio::time::sleep;

const NAMES: [&str; 5] = ["Ada", "Bo", "Cy", "Di", "Ed"];
const SHIFT: u64 = 1;
const A_WHILE: Duration = Duration::from_secs(10);

struct Robot {
    name: &'static str,
    node: Node<()>,
}

impl Robot {
    async fn start(number: usize, radio: &Network) -> Result<Self, kset::Error> {
        let node = Node::builder(number as u64)
            .quorum(Quorum::at_most(NAMES.len()).k(2))
            .transport(radio.endpoint(number))
            .storage(MemoryStorage::new())
            .seed(number as u64)
            .start()
            .await?;
        Ok(Self { name: NAMES[number], node })
    }

    /// Returns the pallet if this robot has lifted it.
    async fn fetch(&self, pallet: &'static str) -> Result<Option<&'static str>, kset::Error> {
        let Self { name, node } = self;
        if !node.claims::<()>("trips").claim(SHIFT, pallet, ()).await?.is_mine() {
            println!("  {name} leaves {pallet} to another");
            return Ok(None);
        }
        println!("  {name} drives to {pallet}");
        // In a minority this waits until the door opens.
        if !node.strict().claims::<()>("lifts").claim(SHIFT, pallet, ()).await?.is_mine() {
            println!("  {name} finds {pallet} taken, and turns back");
            return Ok(None);
        }
        println!("  {name} lifts {pallet}");
        Ok(Some(pallet))
    }

    async fn tune(&self, channel: u8) -> Result<(), kset::Error> {
        let version = self.node.setting("channel").set(channel).await?;
        println!("  {} changes to channel {channel}, as version {version}", self.name);
        Ok(())
    }

    async fn channel(&self) -> Result<u8, kset::Error> {
        Ok(self.node.setting("channel").get().await?.value.unwrap_or_default())
    }
}

/// Returns the pallets that were lifted, and each robot's channel at the end.
async fn work_a_shift() -> Result<(Vec<&'static str>, Vec<u8>), Box<dyn Error>> {
    let radio = Network::builder(NAMES.len()).start()?;
    let robots = try_join_all((0..NAMES.len()).map(|number| Robot::start(number, &radio))).await?;
    let [ada, bo, cy, di, ed] = &robots[..] else { unreachable!("there are five names") };
    let channels = || try_join_all(robots.iter().map(Robot::channel));

    println!("The door shuts, with Ada and Bo behind it.");
    radio.apply(NetworkChange::Split(vec![vec![0, 1]]))?;
    let jobs =
        [(ada, "pallet 17"), (bo, "pallet 18"), (cy, "pallet 17"), (di, "pallet 19"), (ed, "pallet 19")];
    let fetching = try_join_all(jobs.map(|(robot, pallet)| robot.fetch(pallet)));
    let meanwhile = async {
        sleep(A_WHILE).await;
        ada.tune(6).await?;
        bo.tune(9).await?;
        ed.tune(11).await?;
        sleep(A_WHILE).await;
        println!("  the robots are on the channels {:?}", channels().await?);
        println!("The door opens.");
        Ok(radio.apply(NetworkChange::Heal)?)
    };
    let (lifted, ()) = try_join!(fetching, meanwhile)?;
    sleep(A_WHILE).await;

    println!("All have the same books now. The hall that changed channel more often has its way.");
    let channels = channels().await?;
    println!("  the robots are on the channels {channels:?}");
    for trip in ed.node.claims::<()>("trips").list(SHIFT).await? {
        let drivers: Vec<_> = trip.winners.iter().map(|winner| NAMES[winner.node.0 as usize]).collect();
        println!("  {} drove to {}", drivers.join(" and "), trip.name);
    }
    // One robot frees the shift's claims for all.
    ed.node.claims::<()>("trips").retire_below(SHIFT + 1).await?;
    ed.node.strict().claims::<()>("lifts").retire_below(SHIFT + 1).await?;
    Ok((lifted.into_iter().flatten().collect(), channels))
}

fn main() -> Result<(), Box<dyn Error>> {
    in_virtual_time(work_a_shift()).map(drop)
}

#[test]
fn each_pallet_is_lifted_once_and_all_end_on_one_channel() {
    let (mut lifted, channels) = in_virtual_time(work_a_shift()).unwrap();
    lifted.sort_unstable();
    assert_eq!(lifted, ["pallet 17", "pallet 18", "pallet 19"]);
    assert_eq!(channels, [9; 5]);
}
