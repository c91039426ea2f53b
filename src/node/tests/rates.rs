//! The bounds on how fast a node repeats itself. Each backlog is many times what one turn may send.

use tokio::time::sleep;

use super::fleet::{Fleet, MILLISECOND, SECOND, scattered};
use crate::base::bounds::Bounds;
use crate::base::quorum::Quorum;
use crate::base::timing::Timing;
use crate::sim::{Link, NetworkChange, in_virtual_time};

const KIB: u64 = 1024;

fn peak(bytes: Vec<u64>) -> u64 {
    bytes.into_iter().max().unwrap()
}

#[test]
fn a_backlog_of_records_is_resent_a_little_for_each_digest() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::anchors([1]), Bounds::default());
        fleet.start([2]).await;
        fleet.propose(2, scattered(400), 500);
        sleep(SECOND).await;
        fleet.start([1]).await;
        let burst = peak(fleet.bytes_sent(2, MILLISECOND, 200).await);
        assert!((8 * KIB..12 * KIB).contains(&burst), "{burst} bytes at once");
        fleet.assert_all_decided(10 * MILLISECOND).await;
    });
}

#[test]
fn a_backlog_of_records_gives_way_to_news_and_is_resent_when_that_ends() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::anchors([4]), Bounds::default());
        fleet.keep_only(|from, to| from == 2 || to == 2);
        fleet.start(2..=3).await;
        fleet.propose(2, scattered(400), 200);
        sleep(5 * SECOND).await;
        let mut sent = Vec::new();
        for turn in 1..=100 {
            fleet.propose(3, [turn], 0);
            if turn == 10 {
                fleet.start([1]).await;
            }
            sent.extend(fleet.bytes_sent(2, MILLISECOND, 5).await);
        }
        // A beacon and the news may leave with the repairs.
        let (burst, carried) = (peak(sent), fleet.status(1).await.records);
        assert!(burst < 3 * KIB && (110..400).contains(&carried), "{burst} bytes at once, {carried} records");
        assert!(peak(fleet.bytes_sent(2, MILLISECOND, 200).await) >= 8 * KIB);
        fleet.start([4]).await;
        fleet.assert_all_decided(10 * MILLISECOND).await;
    });
}

#[test]
fn items_whose_fragments_were_asked_for_in_vain_arrive_once_the_sender_can_hear() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::anchors([1]), Bounds::default());
        fleet.set_loss(0.5);
        fleet.apply(NetworkChange::Cut(1, 2));
        fleet.start(1..=2).await;
        fleet.propose(2, 0..20, 16_000);
        // Six requests take 32 retry times. Each names a few dozen bytes of every item.
        let sent = fleet.bytes_sent(1, SECOND, 3).await;
        assert!(sent[0] > 6 * 20 * 10 && sent[2] < sent[0] / 4, "{sent:?}");
        fleet.set_loss(0.0);
        fleet.apply(NetworkChange::Heal);
        fleet.assert_all_decided(100 * MILLISECOND).await;
    });
}

#[test]
fn nodes_that_are_behind_share_one_allowance_of_decisions() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::anchors([1]), Bounds::default());
        fleet.keep_only(|from, to| from == 1 || to == 1);
        fleet.start([1]).await;
        fleet.propose(1, 0..500, 4000);
        fleet.assert_all_decided(MILLISECOND).await;
        fleet.start(2..=5).await;
        let retry = Timing::lan().retry;
        let sent = fleet.bytes_sent(1, retry, 10).await;
        // An allowance may be used just before the next begins, and frames add their headers.
        assert!(sent.iter().sum::<u64>() < 11 * 300 * KIB, "{sent:?}");
        assert!((256 * KIB..600 * KIB).contains(&peak(sent.clone())), "{sent:?}");
        fleet.assert_all_decided(10 * MILLISECOND).await;
    });
}

#[test]
fn a_one_way_ring_that_has_lost_more_requests_than_it_repeats_decides_them_all() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::any_of(3, 3), Bounds::default());
        fleet.keep_only(|from, to| to == from % 3 + 1);
        fleet.start(1..=3).await;
        sleep(SECOND).await;
        // Node 2 does not hear node 3, so it cannot tell what that one lacks.
        fleet.apply(NetworkChange::OneLink(2, 3, Link::default().loss(1.0)));
        fleet.propose(1, scattered(400), 0);
        sleep(10 * MILLISECOND).await;
        fleet.apply(NetworkChange::OneLink(2, 3, Link::default()));
        sleep(200 * MILLISECOND).await;
        let repeated = fleet.status(1).await.counters.decisions;
        assert!((1..400).contains(&repeated), "{repeated} were decided at once");
        fleet.assert_all_decided(100 * MILLISECOND).await;
    });
}

#[test]
fn a_one_way_listener_learns_a_long_history_slowly_but_whole() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::anchors([1]), Bounds::default());
        fleet.apply(NetworkChange::Cut(2, 1));
        fleet.start([1]).await;
        fleet.propose(1, 1000..1200, 20);
        sleep(20 * SECOND).await;
        fleet.start([2]).await;
        // Each decision counts as about 32 bytes, which is what a second brings.
        assert!(fleet.assert_all_decided(1200 * MILLISECOND).await > 150 * SECOND);
    });
}

#[test]
fn a_one_way_listener_learns_old_settings_slowly_but_all() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::anchors([1]), Bounds::default());
        fleet.apply(NetworkChange::Cut(2, 1));
        fleet.start([1]).await;
        let setting = |fleet: &Fleet, id, name: u8| fleet.node(id).setting::<u8>(&name.to_string());
        for name in 0..20 {
            setting(&fleet, 1, name).set(name).await.unwrap();
        }
        sleep(20 * SECOND).await;
        fleet.start([2]).await;
        // Each counts as about 55 bytes, and a second brings one.
        for (wait, expected) in [(300, 3..10), (1200, 20..21)] {
            sleep(wait * SECOND).await;
            let mut known = 0;
            for name in 0..20 {
                known += usize::from(setting(&fleet, 2, name).get().await.unwrap().value.is_some());
            }
            assert!(expected.contains(&known), "{known} are known after a further {wait} s");
        }
    });
}
