/* The events other than plain messages, history, subscriptions, and a store's record of both. */

#include "support.h"

#include <string.h>

static void members_come_and_go(void)
{
    struct pair pair = start_pair("");
    tersecast_event_t *event = next_event(pair.watch.channel, TERSECAST_EVENT_JOINED);
    CHECK_TEXT(sender_of(event), "helm");
    CHECK(tersecast_event_text(event) == NULL && tersecast_event_payload(event, NULL) == NULL);
    CHECK(tersecast_event_delivery(event) == TERSECAST_DELIVERY_NONE);
    CHECK(tersecast_event_departure(event) == TERSECAST_DEPARTURE_UNKNOWN);
    CHECK(tersecast_event_notice(event) == TERSECAST_NOTICE_UNKNOWN);
    tersecast_event_free(event);
    FAILS(tersecast_channel_recv(pair.watch.channel, 0, &event), TIMEOUT, "timed out");
    FAILS(tersecast_channel_recv(pair.watch.channel, BRIEF_MS, &event), TIMEOUT, "timed out");

    free_station(&pair.helm);
    event = next_event(pair.watch.channel, TERSECAST_EVENT_LEFT);
    CHECK_TEXT(sender_of(event), "helm");
    CHECK(tersecast_event_departure(event) == TERSECAST_DEPARTURE_GOODBYE);
    tersecast_event_free(event);
    free_pair(&pair);
}

static void cast_flushed(const tersecast_channel_t *channel, const char *text)
{
    OK(tersecast_channel_cast(channel, text, strlen(text), PATIENCE_MS));
    OK(tersecast_channel_flush(channel, PATIENCE_MS));
}

static void lost_casts_are_a_gap(void)
{
    struct pair pair = start_pair("");
    cast_flushed(pair.helm.channel, "0");
    tersecast_event_t *event = next_event(pair.watch.channel, TERSECAST_EVENT_MESSAGE);
    CHECK(tersecast_event_delivery(event) == TERSECAST_DELIVERY_BEST_EFFORT);
    tersecast_event_free(event);

    cut_off(pair.group, "watch");
    cast_flushed(pair.helm.channel, "1");
    cast_flushed(pair.helm.channel, "2");
    OK(tersecast_memory_group_heal(pair.group));
    cast_flushed(pair.helm.channel, "3");

    event = next_event(pair.watch.channel, TERSECAST_EVENT_GAP);
    CHECK_TEXT(sender_of(event), "helm");
    CHECK(tersecast_event_delivery(event) == TERSECAST_DELIVERY_BEST_EFFORT);
    CHECK(tersecast_event_number(event) == 1 && tersecast_event_count(event) == 2);
    tersecast_event_free(event);
    free_pair(&pair);
}

static void a_handle_that_is_never_read_lags(void)
{
    /* This much fills the queue of a handle that has not started to read. */
    static const char filling[8 << 20];
    struct pair pair = start_pair("codec = 'stc'\nmax_datagram = 65000");
    tersecast_channel_t *idle = NULL;
    OK(tersecast_node_join(pair.watch.node, "#bridge", 0, &idle));

    OK(tersecast_channel_send(pair.helm.channel, filling, sizeof filling, PATIENCE_MS, NULL));
    tersecast_event_free(next_event(pair.watch.channel, TERSECAST_EVENT_MESSAGE));
    send_confirmed(pair.helm.channel, "missed");

    tersecast_event_t *event = next_event(idle, TERSECAST_EVENT_LAGGED);
    CHECK(tersecast_event_count(event) == 1 && tersecast_event_member(event) == NULL);
    tersecast_event_free(event);
    tersecast_channel_free(idle);
    free_pair(&pair);
}

static void a_notice_has_a_kind_and_a_sentence(void)
{
    tersecast_key_t key;
    OK(tersecast_generate_key(&key));
    write_file("exposed.key", key.text);

    struct pair pair = start_pair("key_file = 'exposed.key'");
    tersecast_event_t *event = next_event(pair.helm.channel, TERSECAST_EVENT_NOTICE);
    CHECK(tersecast_event_notice(event) == TERSECAST_NOTICE_EXPOSED_KEY);
    CHECK(strstr(tersecast_event_text(event), "exposed.key") != NULL);
    tersecast_event_free(event);
    free_pair(&pair);
}

static void history_is_fetched_and_sorted(void)
{
    struct pair pair = start_pair("");
    send_confirmed(pair.helm.channel, "0");
    send_confirmed(pair.helm.channel, "1");
    send_confirmed(pair.helm.channel, "2");

    /* The watch has them all, so its second handle gets them from its own history. */
    tersecast_channel_t *late = NULL;
    OK(tersecast_node_join(pair.watch.node, "#bridge", TERSECAST_JOIN_HISTORY, &late));
    tersecast_event_t *events[4];
    for (size_t count = 0; count < 3; count++) {
        tersecast_event_t *event = next_event(late, TERSECAST_EVENT_MESSAGE);
        CHECK(tersecast_event_is_history(event) && tersecast_event_number(event) < 3);
        events[2 - tersecast_event_number(event)] = event;
    }
    tersecast_event_free(next_event(late, TERSECAST_EVENT_CAUGHT_UP));
    /* This is a second copy of the first message. */
    events[3] = next_event(pair.watch.channel, TERSECAST_EVENT_MESSAGE);

    const char *sorted[] = {"0", "0", "1", "2"};
    OK(tersecast_sort_messages(events, 4));
    for (size_t index = 0; index < 4; index++) {
        CHECK_TEXT(tersecast_event_text(events[index]), sorted[index]);
        tersecast_event_free(events[index]);
    }
    tersecast_channel_free(late);
    free_pair(&pair);
}

static void a_subscription_follows_matching_channels(void)
{
    struct pair pair = start_pair("");
    tersecast_channel_t *gps = NULL;
    tersecast_subscription_t *ship = NULL;
    OK(tersecast_node_join(pair.helm.node, "#ship/gps", 0, &gps));
    send_confirmed(gps, "earlier");
    OK(tersecast_node_subscribe(pair.watch.node, "#Ship*", TERSECAST_JOIN_HISTORY, &ship));
    CHECK_TEXT(tersecast_subscription_pattern(ship), "#Ship*");

    tersecast_event_t *event = next_followed(ship, TERSECAST_EVENT_MESSAGE);
    CHECK_TEXT(tersecast_event_text(event), "earlier");
    tersecast_event_free(event);

    send_confirmed(pair.helm.channel, "elsewhere");
    send_confirmed(gps, "live");
    event = next_followed(ship, TERSECAST_EVENT_MESSAGE);
    CHECK_TEXT(tersecast_event_text(event), "live");
    CHECK_TEXT(tersecast_event_channel(event), "#ship/gps");
    tersecast_event_free(event);

    tersecast_subscription_free(ship);
    tersecast_channel_free(gps);
    free_pair(&pair);
}

/* Has a helm send three messages to a log that is reading. */
static struct station send_three(const tersecast_memory_group_t *group)
{
    struct station helm = start_station(group, "helm", "", 0);
    OK(tersecast_channel_wait_for_readers(helm.channel, 1, PATIENCE_MS));
    send_confirmed(helm.channel, "marked");
    send_confirmed(helm.channel, "only read");
    send_confirmed(helm.channel, "last");
    return helm;
}

static void expect_redelivery(const tersecast_memory_group_t *group, const char *settings)
{
    struct station log = start_station(group, "log", settings, 0);
    expect_text(log.channel, TERSECAST_EVENT_MESSAGE, "only read");
    free_station(&log);
}

static void a_store_redelivers_what_a_channel_did_not_mark(void)
{
    const char *settings = "store = 'channel-store'";
    tersecast_memory_group_t *group = NULL;
    OK(tersecast_memory_group_new(&group));
    struct station log = start_station(group, "log", settings, 0);
    OK(tersecast_channel_take_explicitly(log.channel));
    struct station helm = send_three(group);

    tersecast_event_t *event = next_event(log.channel, TERSECAST_EVENT_MESSAGE);
    expect_text(log.channel, TERSECAST_EVENT_MESSAGE, "only read");
    OK(tersecast_channel_mark_taken(log.channel, event));
    tersecast_event_free(event);
    free_station(&log);

    expect_redelivery(group, settings);
    free_station(&helm);
    tersecast_memory_group_free(group);
}

static void a_store_redelivers_what_a_subscription_did_not_mark(void)
{
    const char *settings = "store = 'subscription-store'";
    tersecast_memory_group_t *group = NULL;
    tersecast_subscription_t *all = NULL;
    OK(tersecast_memory_group_new(&group));
    tersecast_node_t *log = start_node(group, "log", settings);
    OK(tersecast_node_subscribe(log, "*", 0, &all));
    OK(tersecast_subscription_take_explicitly(all));
    struct station helm = send_three(group);

    tersecast_event_t *event = next_followed(all, TERSECAST_EVENT_MESSAGE);
    tersecast_event_free(next_followed(all, TERSECAST_EVENT_MESSAGE));
    OK(tersecast_subscription_mark_taken(all, event));
    tersecast_event_free(event);
    tersecast_node_free(log);
    tersecast_subscription_free(all);

    expect_redelivery(group, settings);
    free_station(&helm);
    tersecast_memory_group_free(group);
}

void test_events(void)
{
    RUN(members_come_and_go);
    RUN(lost_casts_are_a_gap);
    RUN(a_handle_that_is_never_read_lags);
    RUN(a_notice_has_a_kind_and_a_sentence);
    RUN(history_is_fetched_and_sorted);
    RUN(a_subscription_follows_matching_channels);
    RUN(a_store_redelivers_what_a_channel_did_not_mark);
    RUN(a_store_redelivers_what_a_subscription_did_not_mark);
}
