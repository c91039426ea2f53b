//! Follows a watch, over broken connections and restarts of the node.

use std::time::Duration;

use axum::body::BodyDataStream;
use futures::TryStreamExt;
use serde_json::Value;
use tokio::time::{sleep, timeout};

use super::{Ask, Client, MAX_ANSWER_LEN, is_passing};
use crate::problem::{Effect, Problem};
use crate::terminal;

/// Three of the comments with which the node keeps a watch alive.
const SILENCE: Duration = Duration::from_secs(15);
const RETRY_PAUSE: Duration = Duration::from_millis(500);

pub struct Events<'a> {
    client: &'a Client,
    ask: Ask,
    chunks: BodyDataStream,
    /// What has arrived of the next events.
    unread: Vec<u8>,
    last_id: Option<String>,
}

impl<'a> Events<'a> {
    pub(super) async fn open(client: &'a Client, ask: Ask) -> Result<Self, Problem> {
        let chunks = subscribe(client, &ask, None).await?;
        Ok(Self { client, ask, chunks, unread: Vec::new(), last_id: None })
    }

    pub async fn next(&mut self) -> Result<Value, Problem> {
        loop {
            match self.read().await {
                Err(problem) if is_passing(&problem) => self.resume(&problem).await?,
                event => return event,
            }
        }
    }

    async fn resume(&mut self, cause: &Problem) -> Result<(), Problem> {
        terminal::note(format_args!("warning: {}; trying again", cause.message));
        self.unread.clear();
        self.chunks = loop {
            sleep(RETRY_PAUSE).await;
            match subscribe(self.client, &self.ask, self.last_id.as_deref()).await {
                Err(problem) if is_passing(&problem) => {}
                chunks => break chunks?,
            }
        };
        Ok(())
    }

    async fn read(&mut self) -> Result<Value, Problem> {
        loop {
            let event = self.read_block().await?;
            let field = |name| event.lines().find_map(|line| line.strip_prefix(name));
            let Some(data) = field("data: ") else { continue };
            let foreign = |cause| self.client.unreachable(cause);
            if field("event: ") == Some("problem") {
                return Err(serde_json::from_str(data).unwrap_or_else(foreign));
            }
            let state = serde_json::from_str(data).map_err(foreign)?;
            self.last_id = field("id: ").map(Into::into);
            return Ok(state);
        }
    }

    /// The lines up to the next empty one.
    async fn read_block(&mut self) -> Result<String, Problem> {
        loop {
            if let Some(end) = self.unread.windows(2).position(|pair| pair == b"\n\n") {
                return Ok(String::from_utf8_lossy(self.unread.drain(..end + 2).as_slice()).into_owned());
            }
            match timeout(SILENCE, self.chunks.try_next()).await {
                Ok(Ok(Some(chunk))) if self.unread.len() < MAX_ANSWER_LEN => self.unread.extend(chunk),
                _ => return Err(self.client.unreachable("the watch has broken off")),
            }
        }
    }
}

async fn subscribe(client: &Client, ask: &Ask, last_id: Option<&str>) -> Result<BodyDataStream, Problem> {
    let exchange = async {
        let response = client.send(client.connect(ask).await?, ask, last_id).await?;
        if response.headers().get("content-type").is_some_and(|media_type| media_type == "text/event-stream")
        {
            return Ok(response.into_body().into_data_stream());
        }
        client.read(response, Effect::None).await?;
        Err(client.unreachable("the answer is not a watch"))
    };
    timeout(SILENCE, exchange).await.unwrap_or_else(|_| Err(client.silent(ask)))
}
