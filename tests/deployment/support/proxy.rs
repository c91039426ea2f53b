//! A network between real processes that loses, partitions and records.
//!
//! Each node has a front address, and sees the others only at theirs. So all that nodes tell each
//! other of addresses leads through the proxy too.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::thread;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Cluster;

pub struct Proxy {
    fronts: Arc<[UdpSocket]>,
    conditions: Arc<Mutex<Conditions>>,
}

#[derive(Default)]
pub struct Conditions {
    pub loss: f64,
    /// The nodes on one side of a partition.
    pub apart: Vec<u16>,
    /// Every datagram and its receiver, if this is set.
    pub recording: Option<Vec<(u16, Vec<u8>)>>,
    pub lost: usize,
}

impl Proxy {
    pub fn start(cluster: &Cluster, nodes: u16) -> Self {
        let fronts: Arc<[_]> =
            (1..=nodes).map(|id| UdpSocket::bind(cluster.address(100 + id)).unwrap()).collect();
        let conditions = Arc::default();
        for to in 1..=nodes {
            let backs: Vec<_> = (1..=nodes).map(|id| cluster.address(id)).collect();
            let (fronts, conditions) = (Arc::clone(&fronts), Arc::downgrade(&conditions));
            thread::spawn(move || forward(to, &fronts, &backs, &conditions));
        }
        Self { fronts, conditions }
    }

    /// The flag that makes node `id` a seed.
    pub fn peer(&self, id: u16) -> String {
        format!("--peer {} ", self.fronts[usize::from(id) - 1].local_addr().unwrap())
    }

    pub fn conditions(&self) -> MutexGuard<'_, Conditions> {
        self.conditions.lock().unwrap()
    }
}

fn forward(to: u16, fronts: &[UdpSocket], backs: &[SocketAddr], conditions: &Weak<Mutex<Conditions>>) {
    let receiver = usize::from(to) - 1;
    let mut random = ChaCha8Rng::seed_from_u64(to.into());
    let mut buffer = vec![0; 65_536];
    fronts[receiver].set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    while let Some(conditions) = conditions.upgrade() {
        let Ok((len, source)) = fronts[receiver].recv_from(&mut buffer) else { continue };
        let Some(sender) = backs.iter().position(|&back| back == source) else { continue };
        let mut conditions = conditions.lock().unwrap();
        if let Some(recording) = &mut conditions.recording {
            recording.push((to, buffer[..len].to_vec()));
        }
        if random.random_bool(conditions.loss) {
            conditions.lost += 1;
        } else if conditions.apart.contains(&to) == conditions.apart.contains(&(sender as u16 + 1)) {
            fronts[sender].send_to(&buffer[..len], backs[receiver]).unwrap();
        }
    }
}
