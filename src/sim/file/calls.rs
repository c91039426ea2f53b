//! The events of a scenario file that call on settings and claims. `docs/simulating-names.md` lists them.

use toml::Spanned;

use super::Mistake;
use super::roster::Roster;
use super::schema::{Caller, EventTable};
use crate::sim::names::{Call, MAX_CALLS};
use crate::sim::scenario::Action;

/// For each such key of `event`, the calls of the nodes that it names.
pub(super) fn actions(event: &Spanned<EventTable>, roster: &Roster) -> Result<Vec<Vec<Action>>, Mistake> {
    let EventTable { set, compare_and_set, delete, get, get_fresh, claim, retire, .. } = event.get_ref();
    let keys = [
        set.as_ref().map(|it| (it.caller(), Call::set(&it.setting.0, &it.value.0))),
        (compare_and_set.as_ref())
            .map(|it| (it.caller(), Call::compare_and_set(&it.setting.0, it.version, &it.value.0))),
        delete.as_ref().map(|it| (it.caller(), Call::delete(&it.setting.0))),
        get.as_ref().map(|it| (it.caller(), Call::get(&it.setting.0))),
        get_fresh.as_ref().map(|it| (it.caller(), Call::get_fresh(&it.setting.0))),
        claim.as_ref().map(|it| {
            let value = it.value.as_ref().map_or("", |value| &value.0);
            (it.caller(), Call::claim(&it.topic.0, it.number.unwrap_or(0), &it.name.0, value))
        }),
        retire.as_ref().map(|it| (it.caller(), Call::retire_below(&it.topic.0, it.below))),
    ];
    let calls = |(Caller { node, strict, timeout }, call)| {
        let call = Call { strict, timeout: timeout.map(|time| time.0), ..call };
        // The call is checked before it is copied, and one too many is enough to be refused.
        call.validate().map_err(|cause| Mistake::at(event.span(), cause.to_string()))?;
        let nodes = roster.one_or_more(node)?.into_iter().take(MAX_CALLS + 1);
        Ok(nodes.map(|node| Action::Call(node, call.clone())).collect())
    };
    keys.into_iter().flatten().map(calls).collect()
}
