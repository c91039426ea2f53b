//! `kset demo`: five real nodes on loopback, of which three are killed.

use std::io::{self, BufRead, BufReader};
use std::path::Path;
use std::process::{Child, ExitCode, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use axum::http::Method;
use clap::Args;
use futures::StreamExt;
use futures::future::select_ok;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use crate::client::{Ask, Client};
use crate::files::write_key;
use crate::lead::lease::Lease;
use crate::lead::{mortal, stop_requests};
use crate::problem::{Code, Effect, Problem};
use crate::terminal::{Output, word_of};

/// Only a machine that is badly overloaded takes this long for a step.
const STEP_TIME: Option<Duration> = Some(Duration::from_secs(60));

#[derive(Args)]
pub struct Options {
    /// Leave the last two nodes running until Ctrl-C, to try commands and the status page on
    #[arg(long)]
    stay: bool,
}

/// One node's process, which is killed when this is dropped.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

struct Member {
    id: u64,
    udp: String,
    http: String,
    client: Client,
    _process: Process,
}

pub async fn run(options: Options, output: Output) -> Result<ExitCode, Problem> {
    let mut stop = stop_requests()?;
    let directory = tempfile::Builder::new().prefix("kset-demo-").tempdir().map_err(Problem::fault)?;
    let say = |text: String| {
        output.print(&json!({ "event": "step", "text": text }), |_| vec![text.clone()]).map(drop)
    };
    tokio::select! {
        shown = show(directory.path(), &options, say) => shown?,
        _ = stop.next() => {}
    }
    directory.close().map_err(Problem::fault)?;
    say("All nodes are stopped, and their files are removed.".into())?;
    Ok(ExitCode::SUCCESS)
}

async fn show(
    directory: &Path,
    options: &Options,
    say: impl Fn(String) -> Result<(), Problem>,
) -> Result<(), Problem> {
    say("Starting five nodes with k = 2, so any two of them can decide.".into())?;
    write_key(&directory.join("key"))?;
    let mut members = Vec::new();
    for id in 1..=5 {
        let member = start(id, directory, &members).await.map_err(Problem::fault)?;
        say(format!("  node {id}: http://{}", member.http))?;
        members.push(member);
    }

    let leader = elect(&members).await?;
    say(format!("Node {leader} is elected dispatcher."))?;
    say(change_channel(&members, 11).await?)?;

    members.sort_by_key(|member| member.id != leader);
    let killed: Vec<_> = members.drain(..3).map(|member| member.id.to_string()).collect();
    let killed_at = Instant::now();
    say(format!("Killed nodes {}: the dispatcher, and with it the majority.", killed.join(", ")))?;
    let leader = elect(&members).await?;
    say(format!("Node {leader} is elected dispatcher, {:.1} s later.", killed_at.elapsed().as_secs_f64()))?;
    say(change_channel(&members, 6).await?)?;

    let strict = Ask::new(Method::PUT, &["settings", "crane"]).with("strict", Some(true)).body("1".into());
    match members[0].client.call(&strict.waiting(Effect::Lasting, Some(Duration::from_secs(1)))).await {
        Err(problem) if problem.code == Code::Timeout => {
            say("A strict setting has k = 1, so it still needs a majority, and says so:".into())?;
            say(format!("  {}.", problem.message))?;
        }
        Err(problem) => return Err(problem),
        Ok(_) => return Err(Problem::fault("a strict setting was written by a minority")),
    }
    if options.stay {
        say(format!("Open http://{0}, or try `kset --http {0} list`. Ctrl-C ends it.", members[0].http))?;
        std::future::pending::<()>().await;
    }
    Ok(())
}

async fn start(id: u64, directory: &Path, earlier: &[Member]) -> io::Result<Member> {
    let mut command = mortal(env::current_exe()?.as_os_str());
    let flags =
        "node --max-nodes 5 --k 2 --init --key-file key --listen 127.0.0.1:0 --http 127.0.0.1:0 --json";
    command
        .current_dir(directory)
        .args(flags.split(' '))
        .args([format!("--id={id}"), format!("--data=node-{id}")]);
    command.args(earlier.iter().map(|member| format!("--peer={}", member.udp)));
    // The flags of the user's own node must not lead these to it.
    for (name, _) in env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"KSET_")) {
        command.env_remove(name);
    }
    let (lines, writer) = io::pipe()?;
    let process = Process(command.stdin(Stdio::null()).stderr(writer.try_clone()?).stdout(writer).spawn()?);
    drop(command);

    let (sender, listening) = oneshot::channel();
    thread::spawn(move || {
        let (mut lines, mut last) = (BufReader::new(lines).lines().map_while(Result::ok), String::new());
        let event = lines.find_map(|line| {
            last = line;
            serde_json::from_str::<Value>(&last).ok()
        });
        let _ =
            sender.send(event.ok_or_else(|| io::Error::other(format!("node {id} did not start: {last}"))));
        lines.for_each(drop);
    });
    let listening = listening.await.map_err(io::Error::other)??;
    let (udp, http) = (word_of(&listening["addr"]), word_of(&listening["http"]));
    Ok(Member { id, udp, client: Client::new(&http, None), http, _process: process })
}

/// Has all campaign, and returns the winner's id. Its lease is left to run out.
async fn elect(members: &[Member]) -> Result<u64, Problem> {
    let campaign = Ask::new(Method::POST, &["elections", "dispatcher", "leases"]).with("ttl", Some("2s"));
    let campaign = &campaign.waiting(Effect::None, STEP_TIME);
    let wins = members
        .iter()
        .map(|member| Box::pin(async { Lease::win(&member.client, campaign).await.map(|_| member.id) }));
    Ok(select_ok(wins).await?.0)
}

/// Writes a setting at the first node, and waits until the last has it.
async fn change_channel(members: &[Member], channel: u8) -> Result<String, Problem> {
    let (writer, reader) = (&members[0], &members[members.len() - 1]);
    let write = Ask::new(Method::PUT, &["settings", "channel"]).body(channel.to_string());
    writer.client.call(&write.waiting(Effect::Lasting, STEP_TIME)).await?;
    let mut changes = reader.client.follow(Ask::get(&["settings", "channel", "watch"])).await?;
    while changes.next().await?["value"] != channel {}
    Ok(format!("Node {} sets the radio channel to {channel}, and node {} reads it.", writer.id, reader.id))
}
