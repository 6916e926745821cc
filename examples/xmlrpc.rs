//! Carries XML-RPC across a group, with no change to the client or the server.
//!
//! ```text
//!          HTTP                      request                        HTTP
//! client -------> client proxy -------------------> server proxy -------> server
//!        <-------              <-------------------              <-------
//!                                    reply
//! ```
//!
//! To try it with Python's demonstration server, which listens on port 8000:
//!
//! ```sh
//! python3 -m xmlrpc.server &
//! cargo run --example xmlrpc server 127.0.0.1:8000 &
//! cargo run --example xmlrpc client 8001 &
//! python3 -c 'from xmlrpc.client import ServerProxy
//! print(ServerProxy("http://127.0.0.1:8001").pow(2, 9))'
//! ```
//!
//! A config file may follow the arguments, to name an interface. If a group has several server
//! proxies, each call goes to one of them.
//!
//! It shows requests and replies, and how to use [`Packer`]. That turns XML into compact *tokens*,
//! which can be read without parsing any XML.

mod http;

use std::env;
use std::net::TcpStream;
use std::time::Duration;

use http::Result;
use tersecast::xml::{Format, Packer};
use tersecast::{Channel, Event, Node};

const USAGE: &str = "usage: xmlrpc client PORT [CONFIG], or xmlrpc server ADDRESS:PORT [CONFIG]";

/// The server proxies are this channel's readers.
const CHANNEL: &str = "#xmlrpc";

/// How long the client proxy waits for a server proxy to appear, and then for its reply.
const REPLY_TIMEOUT: Duration = Duration::from_secs(30);

/// The fault code that XML-RPC servers use by convention for a transport error.
const TRANSPORT_ERROR: i32 = -32300;

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [role, address, config_files @ ..] = arguments.as_slice() else {
        return Err(USAGE.into());
    };

    let mut builder = Node::builder();
    for path in config_files {
        builder = builder.config_file(path)?;
    }
    let node = builder.start()?;

    // The limit keeps a small hostile message from unpacking to a huge document.
    let packer = Packer::default()
        .format(Format::Tokens)
        .limit(http::MAX_BODY_BYTES);

    match role.as_str() {
        "client" => run_client_proxy(&node, &packer, address.parse()?),
        "server" => run_server_proxy(&node, &packer, address),
        _ => Err(USAGE.into()),
    }
}

/// Takes calls from XML-RPC clients on a local port, and sends them to the group.
fn run_client_proxy(node: &Node, packer: &Packer, port: u16) -> Result<()> {
    // A member that only sends still gets the replies to its requests.
    let channel = node.join_to_send(CHANNEL)?;

    // Each call has a thread of its own, and the node gives each its own reply.
    http::serve(port, |request, stream| {
        let reply = call_group(&channel, packer, &request.body)
            .unwrap_or_else(|error| fault(&error.to_string()));
        http::write(stream, "HTTP/1.1 200 OK", "text/xml", &reply)
    })
}

/// Makes one call to a server proxy, and returns the XML of the response.
fn call_group(channel: &Channel, packer: &Packer, xml: &[u8]) -> Result<Vec<u8>> {
    let tokens = pack(packer, xml)?;

    channel
        .wait_for_readers(1, REPLY_TIMEOUT)
        .map_err(|error| format!("no server proxy is there: {error}"))?;
    let server = channel.readers().pop().ok_or("the server proxy has left")?;
    let reply = channel.request(&server, tokens, REPLY_TIMEOUT)?;

    let mut response = Vec::new();
    packer.unpack(&reply.payload[..], &mut response)?;
    Ok(response)
}

/// Takes calls from the group, and makes them to the XML-RPC server at `address`.
fn run_server_proxy(node: &Node, packer: &Packer, address: &str) -> Result<()> {
    let channel = node.join(CHANNEL)?;

    for event in channel.events() {
        let Event::Request(call) = event else {
            continue;
        };

        // Whatever goes wrong, the client gets an answer that says so.
        let result = call_server(packer, &call.message.payload, address);
        let reply = match result.and_then(|xml| pack(packer, &xml)) {
            Ok(reply) => reply,
            Err(error) => pack(packer, &fault(&error.to_string()))?,
        };
        // A client proxy that has left is no reason to stop serving the others.
        if let Err(error) = channel.reply(&call, reply) {
            eprintln!("cannot reply: {error}");
        }
    }
    Ok(())
}

/// Makes one call over HTTP, and returns the XML of the response.
fn call_server(packer: &Packer, tokens: &[u8], address: &str) -> Result<Vec<u8>> {
    // The method's name is read straight from the tokens.
    let call = packer.open(tokens)?;
    let tree = call.tree()?;
    let method_element = tree.root().child("methodName").ok_or("it is not a call")?;
    let method = method_element.text()?;

    // The server gets the document byte for byte as the client wrote it.
    let xml = call.to_xml()?;
    println!(
        "{}: {} bytes came as {}",
        method.escape_debug(),
        xml.len(),
        tokens.len()
    );

    let stream = TcpStream::connect(address)?;
    let head = format!("POST /RPC2 HTTP/1.0\r\nHost: {address}");
    http::write(&stream, &head, "text/xml", &xml)?;

    let response = http::Message::read(&stream)?;
    if response.summary != "200" {
        return Err(format!("the server answered {}", response.summary).into());
    }
    Ok(response.body)
}

/// Turns a call or a response into tokens.
fn pack(packer: &Packer, xml: &[u8]) -> Result<Vec<u8>> {
    let mut tokens = Vec::new();
    packer.pack(xml, &mut tokens)?;
    Ok(tokens)
}

/// An XML-RPC response that reports an error.
fn fault(cause: &str) -> Vec<u8> {
    // XML cannot hold control characters at all, and needs its own markup escaped.
    let text = cause
        .escape_debug()
        .to_string()
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");

    let xml = format!(
        "<methodResponse><fault><value><struct>\
         <member><name>faultCode</name><value><int>{TRANSPORT_ERROR}</int></value></member>\
         <member><name>faultString</name><value>{text}</value></member>\
         </struct></value></fault></methodResponse>"
    );
    xml.into_bytes()
}
