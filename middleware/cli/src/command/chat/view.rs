//! Draws the chat.
//!
//! ```text
//!  #bridge  #engine (2)                               tabs
//!  Night watch                                        topic
//! 04:02   lookout Contact bearing 285   | helm (you)  transcript, and members
//! 04:03   helm Seen  ✓1                 | lookout
//!  1 member in reach · /help                          status bar
//! > Coming to 2                                       input
//! ```

use std::time::SystemTime;

use jiff::Zoned;
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph};
use tersecast::{Member, MemberId, Receipt};

use super::editor::LineEditor;
use super::names::display_name;
use super::state::State;
use super::tab::Tab;
use super::transcript::{Entry, EntryKind};
use super::wrap::{columns, wrap};
use crate::metrics::CodingTotals;
use crate::output::{count_of, escape};

/// Each member's name takes one of these, chosen by its id. Red is kept for warnings.
const NAME_COLOURS: [Color; 5] = [
    Color::Cyan,
    Color::Green,
    Color::Magenta,
    Color::Blue,
    Color::Yellow,
];

const MEMBER_LIST_COLUMNS: u16 = 20;

/// A narrower terminal has no list of members, which leaves its width to the transcript.
const MIN_COLUMNS_FOR_MEMBER_LIST: u16 = 64;

const PROMPT: &str = "> ";

/// Draws the whole screen. This also marks the current tab as read.
pub fn draw(frame: &mut Frame<'_>, state: &mut State) {
    let row = Constraint::Length(1);
    let rest = Constraint::Fill(1);
    let [tabs_area, topic_area, body_area, status_area, input_area] =
        Layout::vertical([row, row, rest, row, row]).areas(frame.area());
    let list_columns = if body_area.width >= MIN_COLUMNS_FOR_MEMBER_LIST {
        MEMBER_LIST_COLUMNS
    } else {
        0
    };
    let [transcript_area, list_area] =
        Layout::horizontal([rest, Constraint::Length(list_columns)]).areas(body_area);

    // Whatever this tab has received is about to be on the screen.
    state.tab_mut().unread = 0;
    let members = Members::of_current_tab(state);

    frame.render_widget(tab_bar(state), tabs_area);
    frame.render_widget(topic_line(state), topic_area);
    draw_transcript(frame, transcript_area, state.tab_mut(), &members);
    frame.render_widget(member_list(state, &members), list_area);
    frame.render_widget(status_bar(state), status_area);
    draw_input(frame, input_area, &state.editor);
}

/// The visible members of the channel on the screen.
struct Members {
    /// This member, and then the others.
    all: Vec<Member>,
}

impl Members {
    fn of_current_tab(state: &State) -> Self {
        let mut all = vec![state.node.member()];
        all.extend(state.chat.who(&state.tab().channel));
        Self { all }
    }

    fn own(&self) -> &Member {
        &self.all[0]
    }

    fn others(&self) -> &[Member] {
        &self.all[1..]
    }

    /// A member's name in its colour. The member need not be in the channel any longer.
    fn styled_name(&self, member: &Member) -> Span<'static> {
        let MemberId(id) = member.id();
        let colour_index = id % NAME_COLOURS.len() as u64;
        display_name(member, &self.all).fg(NAME_COLOURS[colour_index as usize])
    }
}

fn tab_bar(state: &State) -> Line<'static> {
    let mut bar = Line::default();
    for (index, tab) in state.tabs().iter().enumerate() {
        let name = escape(tab.channel.as_bytes());
        let label = if index == state.current_index() {
            format!(" {name} ").reversed().bold()
        } else if tab.unread > 0 {
            format!(" {name} ({}) ", tab.unread).yellow().bold()
        } else {
            Span::raw(format!(" {name} "))
        };
        bar.push_span(label);
    }
    bar
}

fn topic_line(state: &State) -> Line<'static> {
    let text = match state.chat.topic(&state.tab().channel) {
        Some(topic) => escape(topic.text.as_bytes()),
        None => "no topic".to_owned(),
    };
    Line::from(format!(" {text}")).italic().dim()
}

/// Draws the transcript upwards from the bottom of `area`.
fn draw_transcript(frame: &mut Frame<'_>, area: Rect, tab: &mut Tab, members: &Members) {
    let height = usize::from(area.height);
    let width = usize::from(area.width);

    // The iterator is lazy, so entries above the view are not laid out, and their receipts
    // are not looked up.
    let rows_newest_first: Vec<Line<'_>> = tab
        .transcript
        .newest_first()
        .flat_map(|entry| wrap(&entry_spans(entry, members), width).into_iter().rev())
        .take(tab.scroll_rows + height)
        .collect();

    // Only here is the number of rows known, so this is where scrolling stops at the top.
    let max_scroll_rows = rows_newest_first.len().saturating_sub(height);
    tab.scroll_rows = tab.scroll_rows.min(max_scroll_rows);

    let visible_rows = rows_newest_first.into_iter().skip(tab.scroll_rows);
    for (row, row_area) in visible_rows.zip(area.rows().rev()) {
        frame.render_widget(row, row_area);
    }
}

fn entry_spans(entry: &Entry, members: &Members) -> Vec<Span<'static>> {
    let time = format!("{} ", format_time(entry.time)).dim();
    let text = Span::raw(format!(" {}", entry.text));

    match &entry.kind {
        EntryKind::Received {
            from,
            is_backfilled,
            ..
        } => {
            let mark = if *is_backfilled { "↺ " } else { "  " };
            vec![time, mark.yellow(), members.styled_name(from), text]
        }
        EntryKind::Sent { receipt, recipient } => {
            let name = members.styled_name(members.own()).bold();
            let status = delivery_status(receipt, recipient.as_ref());
            vec![time, Span::raw("  "), name, text, status]
        }
        EntryKind::Info => vec![time, "·".dim(), text.dim()],
        EntryKind::Warning => vec![time, "!".red(), text.red()],
    }
}

/// The local time, with the date unless that is today.
fn format_time(time: SystemTime) -> String {
    // The time comes from another member's clock, and may be outside the calendar's range.
    let Ok(time) = Zoned::try_from(time) else {
        return "--:--".to_owned();
    };

    let is_today = time.date() == Zoned::now().date();
    let format = if is_today { "%H:%M" } else { "%d %b %H:%M" };
    time.strftime(format).to_string()
}

/// Says how far one of this member's messages has got.
fn delivery_status(receipt: &Receipt, recipient: Option<&Member>) -> Span<'static> {
    let progress = receipt.progress();
    if !progress.is_sent {
        return "  queued".yellow();
    }

    // A direct message may have gone to every chat member, but only its recipient matters.
    let is_addressed = |member: &&Member| recipient.is_none_or(|only| only.id() == member.id());
    let count = |members: &[Member]| members.iter().filter(is_addressed).count();
    let confirmed = count(&progress.confirmed);
    let readers = confirmed + count(&progress.pending) + count(&progress.missed);

    if readers == 0 {
        "  sent".yellow()
    } else if confirmed == readers {
        format!("  ✓{confirmed}").green()
    } else {
        format!("  sent, ✓{confirmed} of {readers}").yellow()
    }
}

fn member_list(state: &State, members: &Members) -> Paragraph<'static> {
    let row = |member: &Member, status: &str| {
        let status = format!(" {}", escape(status.as_bytes())).dim();
        Line::from(vec![Span::raw(" "), members.styled_name(member), status])
    };

    let mut rows = vec![row(members.own(), "(you)")];
    for member in members.others() {
        rows.push(row(member, state.chat.status(member).unwrap_or_default()));
    }

    let border = Block::new()
        .borders(Borders::LEFT)
        .border_style(Style::new().dim());
    Paragraph::new(rows).block(border)
}

fn status_bar(state: &State) -> Line<'static> {
    let stats = state.node.stats();
    let tab = state.tab();

    // There is room for one state only, so the most serious comes first.
    let connectivity = match state.down_interfaces.first() {
        Some(interface) => format!("{interface} is down"),
        None if state.node.is_silent() => "silent".to_owned(),
        None if stats.members == 0 => "nobody in reach".to_owned(),
        None => format!("{} in reach", count_of(stats.members, "member")),
    };
    let mut parts = vec![connectivity];

    let totals = CodingTotals::of(&stats);
    if totals.raw_bytes > totals.coded_bytes {
        let saved = totals.raw_bytes - totals.coded_bytes;
        parts.push(format!("saved {saved} of {} bytes", totals.raw_bytes));
    }
    if !tab.is_caught_up {
        parts.push("fetching history".to_owned());
    }
    if tab.scroll_rows > 0 {
        parts.push("scrolled back".to_owned());
    }

    let needs_attention = !state.down_interfaces.is_empty() || stats.members == 0;
    let colour = if needs_attention {
        Color::Yellow
    } else {
        Color::Reset
    };
    Line::from(format!(" {} · /help", parts.join(" · ")))
        .reversed()
        .fg(colour)
}

/// Draws the line being typed, scrolled sideways as far as it takes to show the cursor.
fn draw_input(frame: &mut Frame<'_>, area: Rect, editor: &LineEditor) {
    let before = escape(editor.before_cursor().as_bytes());
    let after = escape(editor.after_cursor().as_bytes());

    // Measure the text after escaping, since that is what takes up the columns.
    let cursor_column = u16::try_from(PROMPT.len() + columns(&before)).unwrap_or(u16::MAX);
    let last_column = area.width.saturating_sub(1);
    let hidden_columns = cursor_column.saturating_sub(last_column);

    let input = Paragraph::new(format!("{PROMPT}{before}{after}")).scroll((0, hidden_columns));
    frame.render_widget(input, area);
    frame.set_cursor_position((area.x + cursor_column - hidden_columns, area.y));
}
