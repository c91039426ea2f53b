//! The lease machine's actor.

use std::time::Duration;

use super::{Rig, tell};
use crate::base::id::NodeId;
use crate::base::topic::TopicKind;
use crate::base::value::Value;
use crate::machine::data::incarnation::Incarnation;
use crate::machine::data::lease::{Answer, Answers, Terms};
use crate::machine::data::record::{Body, record};
use crate::machine::data::space::topic;
use crate::machine::data::stored::{Stored, Update};
use crate::machine::leases::{CampaignId, LeaseReport, Leases};
use crate::machine::wiring::{ToDriver, ToLeases, ToProcess, ToRelay};

#[actix::test]
async fn it_stores_the_lease_time_first_leads_after_its_version_and_reports_a_lapse_unasked() {
    let rig = Rig::new();
    let leases =
        rig.start(Leases::new(&rig.config, Incarnation::NONE, &Stored::default()), Default::default());
    let (id, election) = (CampaignId(0), topic("dispatcher", TopicKind::Election, false));
    tell(
        &leases,
        ToLeases::Campaign(id, Terms { election, lease_millis: 1000, priority: 0 }, Value::new(b"")),
    );
    rig.run(1).await;
    assert_eq!(rig.all::<Update>(), [Update::LeaseTime(Duration::from_secs(1))]);
    assert!(rig.place::<Update>() < rig.place::<ToRelay>());
    let [Body::Slate(_), Body::Renewal(renewal)] = &rig.published()[..] else { panic!("no bid") };
    assert_eq!(renewal.bidder.node, NodeId(1));

    let (bidder, supported) = (renewal.bidder, renewal.asking.clone());
    let answers = vec![Answer { bidder, renewal: renewal.number, supported, reluctance: None }];
    tell(
        &leases,
        ToLeases::Heard(record(2, 1, Body::Answers(Box::new(Answers { channel: 1, surplus: 0, answers })))),
    );
    rig.run(1).await;
    let [ToDriver::Propose(_, batch)] = &rig.all()[..] else { panic!("no version") };
    assert_eq!(rig.all::<ToProcess>(), []);

    let (version, value) = batch.iter().next().unwrap();
    tell(&leases, ToLeases::Version(election, version, Value::new(value)));
    rig.run(1).await;
    assert!(matches!(rig.all()[0], ToProcess::Lease(LeaseReport::Held(..))));
    rig.run(800).await;
    assert!(rig.all().contains(&ToProcess::Lease(LeaseReport::Lost(id))));
}
