//! The command line, and the node that it describes.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Parser, ValueEnum};
use kset::storage::DiskStorage;
use kset::transport::{Keyring, Udp};
use kset::{Instance, Node, NodeBuilder, Quorum, Timing};

use super::failure::Failure;

/// The file in the state's directory that keeps the peers' addresses.
const PEERS_FILE: &str = "peers";

const AFTER_HELP: &str = "\
It runs until SIGINT or SIGTERM. SIGHUP reads the key file again, and SIGUSR1 prints the status.
Exit status: 0 after a signal, 2 for bad input, 1 for a fault such as a full disk.

Example, with a key from `openssl rand -hex 32 > key`. Any 2 of these 5 nodes can decide:
  node --id 1 --listen 127.0.0.1:7001 --max-nodes 5 --k 2 --data n1 --init --key-file key --propose red
  node --id 2 --listen 127.0.0.1:7002 --max-nodes 5 --k 2 --data n2 --init --key-file key --peer 127.0.0.1:7001";

/// One kset node, with UDP and a disk. It proposes, and prints what is decided.
#[derive(Debug, Parser)]
#[command(name = "node", after_help = AFTER_HELP)]
#[command(group = ArgGroup::new("rule").required(true), group = ArgGroup::new("protection").required(true))]
pub struct Options {
    /// A number that no other node of the cluster has or has had
    #[arg(long)]
    id: u64,
    /// The address to listen on [default: every address, and any free port]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// A node to start from; repeat it for more. The others are learned
    #[arg(long, value_name = "HOST:PORT")]
    peer: Vec<String>,
    /// A multicast group on which nodes find each other, with no --peer
    #[arg(long, value_name = "GROUP:PORT")]
    multicast: Option<String>,
    /// The interface for that group, such as wlan0. The node waits for it, and follows its address
    #[arg(long, value_name = "NAME", requires = "multicast")]
    interface: Option<String>,
    /// The size of the sockets' buffers [default: 2 MiB, or what the system grants]
    #[arg(long, value_name = "BYTES")]
    socket_buffer: Option<usize>,
    /// The most ids that ever vote
    #[arg(long, value_name = "N", group = "rule")]
    max_nodes: Option<usize>,
    /// The only ids that vote; any number of other nodes may join
    #[arg(long, value_name = "ID,..", value_delimiter = ',', group = "rule")]
    anchors: Vec<u64>,
    /// The most values that an instance may have
    #[arg(long, default_value_t = 1)]
    k: usize,
    /// Propose and learn, but do not vote or count towards --max-nodes
    #[arg(long)]
    non_voter: bool,
    /// Make the state of a joiner, which votes only once it is added. Give it to every machine after the founders
    #[arg(long, conflicts_with = "non_voter")]
    join: bool,
    /// Nodes with another cluster name are ignored
    #[arg(long, value_name = "NAME", default_value = "kset")]
    cluster: String,
    /// How often nodes speak
    #[arg(long, value_enum, default_value_t = Pace::Lan)]
    pub timing: Pace,
    /// The most bytes of frames that the node sends in a second. It slows --timing to suit [default: no limit]
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u64).range(1..))]
    budget: Option<u64>,
    /// The longest lease that the node asks for or supports. Give every node the same [default: 1m on a LAN]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    max_lease_time: Option<Duration>,
    /// The directory of this node's state
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Create the state. Give it at an id's first start, and never again
    #[arg(long)]
    pub init: bool,
    /// Stop once the state is stored. Only `kset node` has a flag for it.
    #[arg(skip)]
    pub stops_after_init: bool,
    /// A file with a key of 64 hex digits. Keys on further lines are accepted too
    #[arg(long, value_name = "FILE", group = "protection")]
    pub key_file: Option<PathBuf>,
    /// Go without a key: anyone who reaches the port can read values and forge decisions
    #[arg(long, group = "protection")]
    insecure: bool,
    /// The value to propose. Without it the node only votes and learns
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub propose: Option<String>,
    /// The instance to propose in
    #[arg(long, value_name = "I", default_value_t = 0)]
    pub instance: Instance,
    /// Propose "VALUE/i" in COUNT instances from I on, and then print their rate and latency
    #[arg(long, value_name = "COUNT", requires = "propose")]
    pub instances: Option<NonZeroU64>,
    /// How many of those may be undecided at once
    #[arg(long, value_name = "COUNT", default_value = "1", requires = "instances")]
    pub outstanding: NonZeroUsize,
    /// The wait after each of those, such as 100ms
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration, requires = "instances")]
    pub pause: Option<Duration>,
    /// Also propose each line "INSTANCE VALUE" of the standard input
    #[arg(long)]
    pub stdin: bool,
    /// Campaign in the election of this name, and print each check of the lease
    #[arg(long, value_name = "NAME")]
    pub campaign: Option<String>,
    /// The time of that lease, such as 2s [default: 5s on a LAN]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration, requires = "campaign")]
    pub lease_time: Option<Duration>,
    /// Print one JSON object a line
    #[arg(long)]
    pub json: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Pace {
    Lan,
    Wan,
    Opportunistic,
}

/// A node that has its sockets and its state, and has not started.
pub struct Prepared {
    pub node: NodeBuilder<String>,
    pub address: SocketAddr,
    pub keys: Option<Keyring>,
}

impl Options {
    /// It blocks on the disk. The state is touched last, so that a slip in another flag leaves nothing behind.
    pub fn prepare(&self) -> Result<Prepared, Failure> {
        let rule = self.max_nodes.map_or_else(|| Quorum::anchors(self.anchors.clone()), Quorum::at_most);
        let quorum = rule.k(self.k);
        quorum.smallest().map_err(|cause| Failure::BadInput(cause.to_string()))?;
        let keys = self.key_file.as_ref().map(Keyring::from_file).transpose()?;
        let udp = self.bind(keys.clone())?;
        let address = udp.local_addr();
        let timing = match self.timing {
            Pace::Lan => Timing::lan(),
            Pace::Wan => Timing::wan(),
            Pace::Opportunistic => Timing::opportunistic(),
        };
        let node = Node::builder(self.id)
            .quorum(quorum)
            .cluster(&self.cluster)
            .voter(!self.non_voter)
            .join(self.join)
            .timing(self.budget.into_iter().fold(timing, Timing::budget))
            .transport(udp)
            .storage(self.open_state()?);
        let node = self.max_lease_time.into_iter().fold(node, NodeBuilder::max_lease_time);
        Ok(Prepared { node, address, keys })
    }

    fn bind(&self, keys: Option<Keyring>) -> io::Result<Udp> {
        let listen = self.listen.map_or_else(|| Udp::builder(self.anywhere()), Udp::builder);
        let mut udp = listen.peers(&self.peer).remember_peers(self.data.join(PEERS_FILE));
        if let Some(group) = &self.multicast {
            udp = udp.multicast(group);
        }
        if let Some(name) = &self.interface {
            udp = udp.interface(name);
        }
        if let Some(bytes) = self.socket_buffer {
            udp = udp.socket_buffer(bytes);
        }
        match keys {
            Some(keys) => udp.key(keys).bind(),
            None => udp.insecure().bind(),
        }
    }

    /// Every address of the families that the group and the seeds may need, and any free port.
    fn anywhere(&self) -> &'static str {
        let is_ipv6 = |address: &String| address.starts_with('[');
        let has_name = self.peer.iter().any(|peer| peer.parse::<SocketAddr>().is_err());
        // A name may stand for either family, but an IPv4 group needs an IPv4 socket.
        let may_use_ipv6 = has_name && self.multicast.is_none() && UdpSocket::bind("[::]:0").is_ok();
        if may_use_ipv6 || self.peer.iter().chain(&self.multicast).any(is_ipv6) {
            "[::]:0"
        } else {
            "0.0.0.0:0"
        }
    }

    fn open_state(&self) -> io::Result<DiskStorage> {
        let opened = if self.init { DiskStorage::create(&self.data) } else { DiskStorage::open(&self.data) };
        opened.map_err(|cause| {
            let advice = match cause.kind() {
                io::ErrorKind::NotFound if !self.init => "--init creates it",
                io::ErrorKind::AlreadyExists if self.data.is_dir() => "Leave out --init",
                _ => return cause,
            };
            io::Error::new(cause.kind(), format!("{cause}. {advice}"))
        })
    }
}
