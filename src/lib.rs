//! Agreement that keeps working when the majority is gone.
//!
//! Each part of a split network can [elect a leader](Election), and there are never more than k.
//!
//! That rests on k-set agreement. Any large enough group of nodes decides, nobody needs a member list, and links
//! may come and go. In each numbered *instance*, at most k different values are ever decided, each of them
//! proposed, and no node changes its decision. With k = 1 that is consensus.
//!
//! The [`guide`] starts with [a first cluster](guide::start). In the API, start with [`Node`]. It needs three things:
//!
//! - a [`Quorum`] rule, which says which groups may decide, and so sets k;
//! - a [`transport`], which carries frames and may lose them;
//! - a [`storage`], which keeps the node's votes across a crash.
//!
//! Beside its own instances, a node has any number of named [settings](Setting), [claims](Claims),
//! [elections](Election) and [topics](Topic). A [strict](Strict) one has k = 1, whatever the cluster's k.
//! [`Members`] changes the voters and k while the cluster runs.
//!
//! A node runs on the caller's actix system if there is one, and else on a thread of its own.
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `udp` | yes | `transport::Udp`, with multicast, seeds and a shared key |
//! | `disk` | yes | `storage::DiskStorage`, a log in a directory |
//! | `protocols` | yes | `protocols`: six protocols for other network models |
//! | `sim` | yes | `sim`: a simulated network, scenarios, contact traces and checkers |
//! | `zenoh` | no | `transport::Zenoh`, over the application's own session |
//! | `cli` | no | The [`kset` command](guide::command). It adds nothing to the library |

mod actor;
mod base;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(doc)]
pub mod guide;
#[cfg(any(test, feature = "internals"))]
#[doc(hidden)]
pub mod internals;
mod machine;
mod names;
mod node;
#[cfg(feature = "protocols")]
pub mod protocols;
#[cfg(feature = "sim")]
pub mod sim;
pub mod storage;
pub mod transport;
mod wire;

pub use base::error::{ConfigError, Error};
pub use base::id::{Instance, NodeId};
pub use base::lease::{MAX_CLOCK_RATIO, ParseTokenError, Reluctance, Token};
pub use base::members::{ChangeError, HandOver, Membership, Role};
pub use base::observe::{Activity, AttemptPhase, DetectorOutput};
pub use base::options::{Alpha, Detector, QuorumOrder};
pub use base::quorum::Quorum;
pub use base::status::{Alarm, Counters, Obstacle, Progress, Status};
pub use base::timing::Timing;
pub use base::topic::{MAX_NAME_LEN, TopicKind, TopicType};
pub use base::value::{Decision, Event, MAX_VALUE_LEN};
pub use names::{
    Claim, Claims, Election, Leader, Lease, Lineage, ListedLeader, ListedSetting, Setting, SettingChange,
    Strict, Versioned, Watch, Winner,
};
pub use node::{Change, Events, Members, Node, NodeBuilder, Topic};

#[cfg(all(doctest, feature = "udp", feature = "disk"))]
#[doc = include_str!("../README.md")]
struct Readme;
