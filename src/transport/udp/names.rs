//! What the host names among the seeds stand for.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{io, thread};

use tokio::sync::watch;

use super::outlet::{canonical, reaches};

const MAX_ADDRESSES_A_NAME: usize = 16;
/// The wait between look-ups doubles from the first to the last.
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LAST_WAIT: Duration = Duration::from_secs(15);
/// The last wait of a name with no address yet, as when the node starts before its network.
const LAST_WAIT_UNRESOLVED: Duration = Duration::from_secs(4);

/// What is known of one name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Resolution {
    pub(super) addresses: Vec<SocketAddr>,
    /// Why it has no address, and what to do. It is `None` until the first look-up ends.
    pub(super) trouble: Option<String>,
}

/// Ends the look-ups when it is dropped.
#[derive(Debug)]
pub(super) struct Resolver {
    _alive: Vec<mpsc::Sender<()>>,
}

/// Looks up `names` again and again, and publishes each change, with one entry for each name.
///
/// A look-up can block for many seconds and cannot be cancelled. So each name gets a thread of its
/// own, which neither the node, nor the other names, nor the end of a runtime waits for.
pub(super) fn watch(
    names: Vec<String>,
    local: SocketAddr,
    look_up: impl FnMut(&str) -> io::Result<Vec<SocketAddr>> + Clone + Send + 'static,
) -> io::Result<(watch::Receiver<Vec<Resolution>>, Resolver)> {
    let (publish, published) = watch::channel(vec![Resolution::default(); names.len()]);
    let mut alive = Vec::new();
    for (index, name) in names.into_iter().enumerate() {
        let (publish, mut look_up) = (publish.clone(), look_up.clone());
        let (sender, dropped) = mpsc::channel();
        alive.push(sender);
        thread::Builder::new().name("kset-resolver".to_owned()).spawn(move || {
            let mut known = Resolution::default();
            let mut wait = FIRST_WAIT;
            loop {
                known.update(&name, look_up(&name), local);
                publish.send_if_modified(|all| std::mem::replace(&mut all[index], known.clone()) != known);
                if dropped.recv_timeout(wait) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
                wait =
                    (wait * 2).min(if known.addresses.is_empty() { LAST_WAIT_UNRESOLVED } else { LAST_WAIT });
            }
        })?;
    }
    Ok((published, Resolver { _alive: alive }))
}

impl Resolution {
    fn update(&mut self, name: &str, answer: io::Result<Vec<SocketAddr>>, local: SocketAddr) {
        match answer {
            Ok(addresses) => {
                let usable = addresses.into_iter().map(canonical).filter(|&address| reaches(local, address));
                self.addresses = usable.take(MAX_ADDRESSES_A_NAME).collect();
                let other = if local.is_ipv4() { "IPv6" } else { "IPv4" };
                self.trouble = self.addresses.is_empty().then(|| {
                    format!(
                        "seed {name} has only {other} addresses, which {local} cannot reach; listen on [::]"
                    )
                });
            }
            Err(cause) if self.addresses.is_empty() => {
                let advice = "check the name and the name server";
                self.trouble = Some(format!("seed {name} does not resolve ({cause}); {advice}"));
            }
            // What it meant before stays: a partition often takes the name server too.
            Err(cause) => tracing::debug!(name, %cause, "cannot resolve"),
        }
    }
}

pub(super) fn ask_the_system(name: &str) -> io::Result<Vec<SocketAddr>> {
    Ok(name.to_socket_addrs()?.collect())
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use super::*;

    fn at(port: u16) -> SocketAddr {
        ([127, 0, 0, 1], port).into()
    }

    #[tokio::test]
    async fn a_name_is_retried_and_followed_and_outlives_its_server() {
        let mut answers = [None, Some(vec![at(1)]), None, Some(vec![at(2)])].into_iter();
        let look_up = move |_: &str| answers.next().flatten().ok_or(io::ErrorKind::NotFound.into());
        let (mut published, resolver) = watch(vec!["gw:7".to_owned()], at(9), look_up).unwrap();
        for port in [1, 2] {
            let known = published.wait_for(|all| all[0].addresses == [at(port)]).await.unwrap();
            assert_eq!(known[0].trouble, None);
        }
        drop(resolver);
        assert!(published.changed().await.is_err());
    }

    #[test]
    fn a_look_up_that_hangs_delays_no_other_name() {
        let server = Arc::new(Mutex::new(()));
        let (silence, asked) = (server.lock().unwrap(), Arc::clone(&server));
        let look_up = move |name: &str| {
            let _answer = (name == "slow:7").then(|| asked.lock());
            Ok(vec![at(1)])
        };
        let (published, _resolver) =
            watch(vec!["slow:7".to_owned(), "gw:7".to_owned()], at(9), look_up).unwrap();
        let resolved = (0..6000).any(|_| {
            thread::sleep(Duration::from_millis(10));
            published.borrow()[1].addresses == [at(1)]
        });
        assert!(resolved && published.borrow()[0] == Resolution::default());
        drop(silence);
    }

    #[test]
    fn a_name_with_no_usable_address_says_why_until_it_has_one() {
        let mut known = Resolution::default();
        let mut trouble = |answer| {
            known.update("gw:7", answer, at(9));
            known.trouble.clone()
        };
        assert!(trouble(Err(io::ErrorKind::NotFound.into())).unwrap().contains("gw:7 does not resolve"));
        let ipv6 = vec!["[::1]:7".parse().unwrap(); MAX_ADDRESSES_A_NAME];
        assert!(trouble(Ok(ipv6.clone())).unwrap().contains("gw:7 has only IPv6 addresses"));
        assert_eq!(trouble(Ok([ipv6, vec![at(1)]].concat())), None);
        assert_eq!(trouble(Err(io::ErrorKind::NotFound.into())), None);
        assert_eq!(known.addresses, [at(1)]);
    }
}
