/* Every function refuses wrong arguments, and names the cause. */

#include "support.h"

#include <math.h>
#include <string.h>

#define IS_NULL(call, argument) FAILS(call, INVALID, "`" argument "` is NULL")
#define NOT_UTF8(call, argument) FAILS(call, INVALID, "`" argument "` is not valid UTF-8")
#define BAD_TIMEOUT(call) FAILS(call, INVALID, "`timeout_ms` is -2")

/* For a function with no status. It first makes another error the last one. */
#define HAS_NOTHING(call, argument)                                                                \
    do {                                                                                           \
        IS_NULL(tersecast_generate_key(NULL), "key");                                              \
        CHECK(!(call));                                                                            \
        CHECK_TEXT(tersecast_last_error(), "`" argument "` is NULL");                              \
    } while (0)

static const char BAD_TEXT[] = "#\xff";

/* Places for results. Every call here fails, so none holds anything to free. */
static tersecast_node_t *no_node;
static tersecast_channel_t *no_channel;
static tersecast_subscription_t *no_subscription;
static tersecast_event_t *no_event;
static tersecast_events_t *no_events;
static tersecast_member_t *no_member;
static tersecast_members_t *no_members;
static tersecast_names_t *no_names;
static tersecast_progress_t *no_progress;
static tersecast_request_t *no_request;
static tersecast_fd_t no_fd;

static void every_free_accepts_null(void)
{
    IS_NULL(tersecast_generate_key(NULL), "key");
    tersecast_builder_free(NULL);
    tersecast_channel_free(NULL);
    tersecast_event_free(NULL);
    tersecast_events_free(NULL);
    tersecast_member_free(NULL);
    tersecast_members_free(NULL);
    tersecast_memory_group_free(NULL);
    tersecast_names_free(NULL);
    tersecast_node_free(NULL);
    tersecast_progress_free(NULL);
    tersecast_receipt_free(NULL);
    tersecast_request_free(NULL);
    tersecast_subscription_free(NULL);
    CHECK_TEXT(tersecast_last_error(), "`key` is NULL");
}

static void a_null_handle_is_refused(void)
{
    bool is_silent = true;
    IS_NULL(tersecast_builder_config_text(NULL, ""), "builder");
    IS_NULL(tersecast_builder_config_file(NULL, "a"), "builder");
    IS_NULL(tersecast_builder_set(NULL, "name", "a"), "builder");
    IS_NULL(tersecast_builder_add_key(NULL, "a", 1), "builder");
    IS_NULL(tersecast_builder_in_memory(NULL, NULL), "builder");
    IS_NULL(tersecast_builder_start(NULL, &no_node), "builder");

    IS_NULL(tersecast_memory_group_set_loss(NULL, 0), "group");
    IS_NULL(tersecast_memory_group_partition(NULL, NULL, 0), "group");
    IS_NULL(tersecast_memory_group_heal(NULL), "group");

    IS_NULL(tersecast_node_close(NULL, 0), "node");
    IS_NULL(tersecast_node_begin_close(NULL, 0), "node");
    IS_NULL(tersecast_node_join(NULL, "#a", 0, &no_channel), "node");
    IS_NULL(tersecast_node_subscribe(NULL, "#a", 0, &no_subscription), "node");
    IS_NULL(tersecast_node_wait_for_discovery(NULL, 0), "node");
    IS_NULL(tersecast_node_channels(NULL, NULL, &no_names), "node");
    IS_NULL(tersecast_node_member(NULL, &no_member), "node");
    IS_NULL(tersecast_node_members(NULL, NULL, &no_members), "node");
    IS_NULL(tersecast_node_set_silent(NULL, true), "node");
    IS_NULL(tersecast_node_is_silent(NULL, &is_silent), "node");

    IS_NULL(tersecast_channel_recv(NULL, 0, &no_event), "channel");
    IS_NULL(tersecast_channel_fd(NULL, &no_fd), "channel");
    IS_NULL(tersecast_channel_latest(NULL, &no_events), "channel");
    IS_NULL(tersecast_channel_take_explicitly(NULL), "channel");
    IS_NULL(tersecast_channel_mark_taken(NULL, NULL), "channel");
    IS_NULL(tersecast_channel_members(NULL, &no_members), "channel");
    IS_NULL(tersecast_channel_readers(NULL, &no_members), "channel");
    IS_NULL(tersecast_channel_awaited(NULL, &no_members), "channel");
    IS_NULL(tersecast_channel_wait_for_members(NULL, 1, 0), "channel");
    IS_NULL(tersecast_channel_wait_for_readers(NULL, 1, 0), "channel");
    IS_NULL(tersecast_channel_send(NULL, "a", 1, 0, NULL), "channel");
    IS_NULL(tersecast_channel_publish(NULL, "k", "a", 1, 0), "channel");
    IS_NULL(tersecast_channel_unpublish(NULL, "k"), "channel");
    IS_NULL(tersecast_channel_cast(NULL, "a", 1, 0), "channel");
    IS_NULL(tersecast_channel_flush(NULL, 0), "channel");
    IS_NULL(tersecast_channel_send_to(NULL, 1, "a", 1, 0, NULL), "channel");
    IS_NULL(tersecast_channel_request(NULL, 1, "a", 1, 0, &no_event), "channel");
    IS_NULL(tersecast_channel_begin_request(NULL, 1, "a", 1, &no_request), "channel");
    IS_NULL(tersecast_channel_reply(NULL, NULL, "a", 1, 0, NULL), "channel");

    IS_NULL(tersecast_subscription_recv(NULL, 0, &no_event), "subscription");
    IS_NULL(tersecast_subscription_fd(NULL, &no_fd), "subscription");
    IS_NULL(tersecast_subscription_take_explicitly(NULL), "subscription");
    IS_NULL(tersecast_subscription_mark_taken(NULL, NULL), "subscription");
    IS_NULL(tersecast_subscription_reply(NULL, NULL, "a", 1, 0, NULL), "subscription");

    IS_NULL(tersecast_request_wait(NULL, 0, &no_event), "request");
    IS_NULL(tersecast_request_fd(NULL, &no_fd), "request");
    IS_NULL(tersecast_receipt_wait(NULL, 0), "receipt");
    IS_NULL(tersecast_receipt_wait_for(NULL, NULL, 0, 0), "receipt");
    IS_NULL(tersecast_receipt_fd(NULL, &no_fd), "receipt");
    IS_NULL(tersecast_receipt_progress(NULL, &no_progress), "receipt");
    IS_NULL(tersecast_sort_messages(NULL, 1), "events");
}

static void a_null_handle_has_no_fields(void)
{
    HAS_NOTHING(tersecast_channel_name(NULL), "channel");
    HAS_NOTHING(tersecast_subscription_pattern(NULL), "subscription");
    HAS_NOTHING(tersecast_receipt_number(NULL), "receipt");
    HAS_NOTHING(tersecast_member_id(NULL), "member");
    HAS_NOTHING(tersecast_member_name(NULL), "member");

    HAS_NOTHING(tersecast_event_kind(NULL), "event");
    HAS_NOTHING(tersecast_event_channel(NULL), "event");
    HAS_NOTHING(tersecast_event_member(NULL), "event");
    HAS_NOTHING(tersecast_event_payload(NULL, NULL), "event");
    HAS_NOTHING(tersecast_event_text(NULL), "event");
    HAS_NOTHING(tersecast_event_key(NULL, NULL), "event");
    HAS_NOTHING(tersecast_event_delivery(NULL), "event");
    HAS_NOTHING(tersecast_event_number(NULL), "event");
    HAS_NOTHING(tersecast_event_count(NULL), "event");
    HAS_NOTHING(tersecast_event_sent_at(NULL, NULL), "event");
    HAS_NOTHING(tersecast_event_is_history(NULL), "event");
    HAS_NOTHING(tersecast_event_departure(NULL), "event");
    HAS_NOTHING(tersecast_event_notice(NULL), "event");

    HAS_NOTHING(tersecast_progress_is_sent(NULL), "progress");
    HAS_NOTHING(tersecast_progress_bytes(NULL), "progress");
    HAS_NOTHING(tersecast_progress_bytes_sent(NULL), "progress");
    HAS_NOTHING(tersecast_progress_bytes_confirmed(NULL), "progress");
    HAS_NOTHING(tersecast_progress_confirmed(NULL), "progress");
    HAS_NOTHING(tersecast_progress_pending(NULL), "progress");
    HAS_NOTHING(tersecast_progress_missed(NULL), "progress");

    HAS_NOTHING(tersecast_members_count(NULL), "members");
    HAS_NOTHING(tersecast_members_at(NULL, 0), "members");
    HAS_NOTHING(tersecast_names_count(NULL), "names");
    HAS_NOTHING(tersecast_names_at(NULL, 0), "names");
    HAS_NOTHING(tersecast_events_count(NULL), "events");
    HAS_NOTHING(tersecast_events_at(NULL, 0), "events");
}

static void a_null_place_for_a_result_is_refused(void)
{
    IS_NULL(tersecast_node_start("", NULL), "node");
    IS_NULL(tersecast_builder_new(NULL), "builder");
    IS_NULL(tersecast_builder_start(NULL, NULL), "node");
    IS_NULL(tersecast_memory_group_new(NULL), "group");
    IS_NULL(tersecast_node_join(NULL, "#a", 0, NULL), "channel");
    IS_NULL(tersecast_node_subscribe(NULL, "#a", 0, NULL), "subscription");
    IS_NULL(tersecast_node_channels(NULL, NULL, NULL), "names");
    IS_NULL(tersecast_node_member(NULL, NULL), "member");
    IS_NULL(tersecast_node_members(NULL, NULL, NULL), "members");
    IS_NULL(tersecast_node_is_silent(NULL, NULL), "is_silent");
    IS_NULL(tersecast_channel_recv(NULL, 0, NULL), "event");
    IS_NULL(tersecast_channel_fd(NULL, NULL), "fd");
    IS_NULL(tersecast_channel_latest(NULL, NULL), "values");
    IS_NULL(tersecast_channel_members(NULL, NULL), "members");
    IS_NULL(tersecast_channel_readers(NULL, NULL), "members");
    IS_NULL(tersecast_channel_awaited(NULL, NULL), "members");
    IS_NULL(tersecast_channel_request(NULL, 1, "a", 1, 0, NULL), "reply");
    IS_NULL(tersecast_channel_begin_request(NULL, 1, "a", 1, NULL), "request");
    IS_NULL(tersecast_subscription_recv(NULL, 0, NULL), "event");
    IS_NULL(tersecast_subscription_fd(NULL, NULL), "fd");
    IS_NULL(tersecast_request_wait(NULL, 0, NULL), "reply");
    IS_NULL(tersecast_request_fd(NULL, NULL), "fd");
    IS_NULL(tersecast_receipt_fd(NULL, NULL), "fd");
    IS_NULL(tersecast_receipt_progress(NULL, NULL), "progress");
}

static void a_failure_clears_the_results(void)
{
    static char stale;
    tersecast_channel_t *channel = (tersecast_channel_t *)&stale;
    tersecast_receipt_t *receipt = (tersecast_receipt_t *)&stale;
    tersecast_fd_t fd = 0;
    size_t length = 1;

    IS_NULL(tersecast_node_join(NULL, "#a", 0, &channel), "node");
    IS_NULL(tersecast_channel_send(NULL, "a", 1, 0, &receipt), "channel");
    IS_NULL(tersecast_channel_fd(NULL, &fd), "channel");
    tersecast_event_payload(NULL, &length);
    CHECK(channel == NULL && receipt == NULL && fd == -1 && length == 0);
}

static void wrong_settings_are_refused(void)
{
    NOT_UTF8(tersecast_node_start(BAD_TEXT, &no_node), "settings");
    FAILS(tersecast_node_start("name = ", &no_node), INVALID, "line 1");
    FAILS(tersecast_node_start("speed = 3", &no_node), INVALID, "speed");
    FAILS(tersecast_node_start("rate = 1", &no_node), INVALID, "rate");
    FAILS(tersecast_node_start("key_file = 'absent.key'", &no_node), FILE, "absent.key");
    write_file("plain-file", "");
    FAILS(tersecast_node_start("store = 'plain-file'", &no_node), STORE, "plain-file");

    tersecast_builder_t *builder = NULL;
    OK(tersecast_builder_new(&builder));
    IS_NULL(tersecast_builder_config_text(builder, NULL), "settings");
    NOT_UTF8(tersecast_builder_config_text(builder, BAD_TEXT), "settings");
    IS_NULL(tersecast_builder_config_file(builder, NULL), "path");
    NOT_UTF8(tersecast_builder_config_file(builder, BAD_TEXT), "path");
    FAILS(tersecast_builder_config_file(builder, "absent.toml"), FILE, "absent.toml");
    IS_NULL(tersecast_builder_set(builder, NULL, "a"), "key");
    IS_NULL(tersecast_builder_set(builder, "name", NULL), "value");
    NOT_UTF8(tersecast_builder_set(builder, "name", BAD_TEXT), "value");
    FAILS(tersecast_builder_set(builder, "ttl", "300"), INVALID, "\"ttl\": 300 is not in");
    IS_NULL(tersecast_builder_in_memory(builder, NULL), "group");
    IS_NULL(tersecast_builder_add_key(builder, NULL, 32), "key");

    OK(tersecast_builder_add_key(builder, "hunter2", 7));
    FAILS(tersecast_builder_start(builder, &no_node), INVALID, "these 7 bytes");
    CHECK(strstr(tersecast_last_error(), "hunter2") == NULL);
    tersecast_builder_free(builder);
}

static void wrong_arguments_for_a_group_or_a_node_are_refused(void)
{
    struct pair pair = start_pair("");
    const char *names[] = {"helm", NULL, BAD_TEXT, ""};
    FAILS(tersecast_memory_group_set_loss(pair.group, 1.5), INVALID, "1.5");
    FAILS(tersecast_memory_group_set_loss(pair.group, NAN), INVALID, "NaN");
    IS_NULL(tersecast_memory_group_partition(pair.group, NULL, 1), "names");
    IS_NULL(tersecast_memory_group_partition(pair.group, names, 2), "names[1]");
    NOT_UTF8(tersecast_memory_group_partition(pair.group, names + 2, 1), "names[0]");
    FAILS(tersecast_memory_group_partition(pair.group, names + 3, 1), INVALID, "name");
    FAILS(tersecast_memory_group_partition(pair.group, names, SIZE_MAX), INVALID, "limit");

    const tersecast_node_t *node = pair.helm.node;
    const uint32_t both = TERSECAST_JOIN_HISTORY | TERSECAST_JOIN_SEND_ONLY;
    IS_NULL(tersecast_node_join(node, NULL, 0, &no_channel), "name");
    NOT_UTF8(tersecast_node_join(node, BAD_TEXT, 0, &no_channel), "name");
    FAILS(tersecast_node_join(node, "", 0, &no_channel), INVALID, "name");
    FAILS(tersecast_node_join(node, "#a", both, &no_channel), INVALID, "`flags` is 0x3");
    FAILS(tersecast_node_join(node, "#a", UINT32_MAX, &no_channel), INVALID, "0xffffffff");
    IS_NULL(tersecast_node_subscribe(node, NULL, 0, &no_subscription), "pattern");
    NOT_UTF8(tersecast_node_subscribe(node, BAD_TEXT, 0, &no_subscription), "pattern");
    FAILS(tersecast_node_subscribe(node, "", 0, &no_subscription), INVALID, "pattern");
    FAILS(tersecast_node_subscribe(node, "*", TERSECAST_JOIN_SEND_ONLY, &no_subscription), INVALID,
          "`flags` is 0x2");
    NOT_UTF8(tersecast_node_channels(node, BAD_TEXT, &no_names), "pattern");
    FAILS(tersecast_node_channels(node, "", &no_names), INVALID, "pattern");
    NOT_UTF8(tersecast_node_members(node, BAD_TEXT, &no_members), "channel");
    BAD_TIMEOUT(tersecast_node_wait_for_discovery(node, -2));
    BAD_TIMEOUT(tersecast_node_close(node, -2));
    BAD_TIMEOUT(tersecast_node_begin_close(node, -2));

    /* None of that has done any harm. */
    send_confirmed(pair.helm.channel, "still here");
    expect_text(pair.watch.channel, TERSECAST_EVENT_MESSAGE, "still here");
    free_pair(&pair);
}

static void wrong_arguments_for_a_channel_are_refused(void)
{
    struct pair pair = start_pair("");
    const tersecast_channel_t *channel = pair.helm.channel;
    const uint64_t to = pair.watch.id;

    IS_NULL(tersecast_channel_send(channel, NULL, 1, 0, NULL), "payload");
    IS_NULL(tersecast_channel_publish(channel, "k", NULL, 1, 0), "payload");
    IS_NULL(tersecast_channel_cast(channel, NULL, 1, 0), "payload");
    IS_NULL(tersecast_channel_send_to(channel, to, NULL, 1, 0, NULL), "payload");
    IS_NULL(tersecast_channel_request(channel, to, NULL, 1, 0, &no_event), "payload");
    IS_NULL(tersecast_channel_begin_request(channel, to, NULL, 1, &no_request), "payload");
    FAILS(tersecast_channel_send(channel, "a", SIZE_MAX, 0, NULL), INVALID, "limit is 16777216");
    FAILS(tersecast_channel_send_to(channel, to, "a", 16777217, 0, NULL), INVALID, "16777217");

    IS_NULL(tersecast_channel_publish(channel, NULL, "a", 1, 0), "key");
    NOT_UTF8(tersecast_channel_publish(channel, BAD_TEXT, "a", 1, 0), "key");
    FAILS(tersecast_channel_publish(channel, "a\nb", "a", 1, 0), INVALID, "key");
    IS_NULL(tersecast_channel_unpublish(channel, NULL), "key");
    NOT_UTF8(tersecast_channel_unpublish(channel, BAD_TEXT), "key");
    IS_NULL(tersecast_channel_mark_taken(channel, NULL), "event");
    IS_NULL(tersecast_channel_reply(channel, NULL, "a", 1, 0, NULL), "request");

    BAD_TIMEOUT(tersecast_channel_recv(channel, -2, &no_event));
    BAD_TIMEOUT(tersecast_channel_wait_for_members(channel, 1, -2));
    BAD_TIMEOUT(tersecast_channel_wait_for_readers(channel, 1, -2));
    BAD_TIMEOUT(tersecast_channel_send(channel, "a", 1, -2, NULL));
    BAD_TIMEOUT(tersecast_channel_publish(channel, "k", "a", 1, -2));
    BAD_TIMEOUT(tersecast_channel_cast(channel, "a", 1, -2));
    BAD_TIMEOUT(tersecast_channel_flush(channel, -2));
    BAD_TIMEOUT(tersecast_channel_send_to(channel, to, "a", 1, -2, NULL));
    BAD_TIMEOUT(tersecast_channel_request(channel, to, "a", 1, -2, &no_event));

    /* Nothing has been sent, and the longest timeout is not an error. */
    tersecast_receipt_t *receipt = NULL;
    OK(tersecast_channel_send(channel, "first", 5, INT64_MAX, &receipt));
    OK(tersecast_receipt_wait(receipt, INT64_MAX));
    expect_text(pair.watch.channel, TERSECAST_EVENT_MESSAGE, "first");

    const char *names[] = {BAD_TEXT};
    BAD_TIMEOUT(tersecast_receipt_wait(receipt, -2));
    BAD_TIMEOUT(tersecast_receipt_wait_for(receipt, NULL, 0, -2));
    IS_NULL(tersecast_receipt_wait_for(receipt, NULL, 1, 0), "names");
    NOT_UTF8(tersecast_receipt_wait_for(receipt, names, 1, 0), "names[0]");
    tersecast_receipt_free(receipt);
    free_pair(&pair);
}

static void an_event_of_the_wrong_kind_or_handle_is_refused(void)
{
    struct pair pair = start_pair("");
    const tersecast_channel_t *watch = pair.watch.channel;
    tersecast_subscription_t *all = NULL;
    tersecast_request_t *request = NULL;
    OK(tersecast_node_subscribe(pair.helm.node, "*", 0, &all));
    OK(tersecast_channel_begin_request(pair.helm.channel, pair.watch.id, "?", 1, &request));
    tersecast_event_t *joined = next_event(watch, TERSECAST_EVENT_JOINED);
    tersecast_event_t *asked = next_event(watch, TERSECAST_EVENT_REQUEST);

    const char *foreign = "was not received through this handle";
    FAILS(tersecast_channel_reply(watch, joined, "a", 1, 0, NULL), INVALID, "EVENT_JOINED");
    FAILS(tersecast_subscription_reply(all, joined, "a", 1, 0, NULL), INVALID, "EVENT_JOINED");
    FAILS(tersecast_channel_reply(pair.helm.channel, asked, "a", 1, 0, NULL), INVALID, foreign);
    FAILS(tersecast_subscription_reply(all, asked, "a", 1, 0, NULL), INVALID, foreign);
    FAILS(tersecast_channel_mark_taken(pair.helm.channel, joined), INVALID, foreign);
    FAILS(tersecast_subscription_mark_taken(all, joined), INVALID, foreign);
    IS_NULL(tersecast_subscription_mark_taken(all, NULL), "event");
    IS_NULL(tersecast_subscription_reply(all, NULL, "a", 1, 0, NULL), "request");
    IS_NULL(tersecast_channel_reply(watch, asked, NULL, 1, 0, NULL), "payload");
    BAD_TIMEOUT(tersecast_channel_reply(watch, asked, "a", 1, -2, NULL));
    BAD_TIMEOUT(tersecast_subscription_recv(all, -2, &no_event));
    BAD_TIMEOUT(tersecast_request_wait(request, -2, &no_event));

    tersecast_event_t *events[] = {joined, NULL};
    FAILS(tersecast_sort_messages(events, 1), INVALID, "`events[0]` is not a reliable message");
    IS_NULL(tersecast_sort_messages(events, 2), "events[1]");
    FAILS(tersecast_sort_messages(events, SIZE_MAX), INVALID, "limit");
    OK(tersecast_sort_messages(NULL, 0));

    tersecast_event_free(joined);
    tersecast_event_free(asked);
    tersecast_request_free(request);
    tersecast_subscription_free(all);
    free_pair(&pair);
}

void test_arguments(void)
{
    RUN(every_free_accepts_null);
    RUN(a_null_handle_is_refused);
    RUN(a_null_handle_has_no_fields);
    RUN(a_null_place_for_a_result_is_refused);
    RUN(a_failure_clears_the_results);
    RUN(wrong_settings_are_refused);
    RUN(wrong_arguments_for_a_group_or_a_node_are_refused);
    RUN(wrong_arguments_for_a_channel_are_refused);
    RUN(an_event_of_the_wrong_kind_or_handle_is_refused);
}
