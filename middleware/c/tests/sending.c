/* The three classes of message, receipts, and a full send queue. */

#include "support.h"

#include <stdio.h>
#include <string.h>

static void a_reliable_message_arrives_with_its_fields(void)
{
    struct pair pair = start_pair("");
    tersecast_receipt_t *receipt = NULL;
    send_confirmed(pair.helm.channel, "first");
    OK(tersecast_channel_send(pair.helm.channel, "second", 6, TERSECAST_FOREVER, &receipt));
    CHECK(tersecast_receipt_number(receipt) == 1);
    tersecast_receipt_free(receipt);

    expect_text(pair.watch.channel, TERSECAST_EVENT_MESSAGE, "first");
    tersecast_event_t *event = next_event(pair.watch.channel, TERSECAST_EVENT_MESSAGE);
    CHECK_TEXT(tersecast_event_text(event), "second");
    CHECK_TEXT(tersecast_event_channel(event), "#bridge");
    CHECK_TEXT(sender_of(event), "helm");
    CHECK(tersecast_member_id(tersecast_event_member(event)) == pair.helm.id);
    CHECK(tersecast_event_delivery(event) == TERSECAST_DELIVERY_RELIABLE);
    CHECK(tersecast_event_number(event) == 1);
    CHECK(tersecast_event_key(event, NULL) == NULL);
    CHECK(!tersecast_event_is_history(event));

    int64_t sent_at = 0;
    CHECK(tersecast_event_sent_at(event, &sent_at) && sent_at > 0);
    tersecast_event_free(event);
    free_pair(&pair);
}

static void any_bytes_arrive_unchanged(void)
{
    static const struct {
        const char *bytes;
        size_t length;
        bool is_text;
    } payloads[] = {{NULL, 0, true}, {"a\0b", 3, false}, {"\xff", 1, false}, {"\xc3\xa5", 2, true}};

    struct pair pair = start_pair("");
    for (size_t index = 0; index < sizeof payloads / sizeof payloads[0]; index++) {
        const char *sent = payloads[index].bytes;
        OK(tersecast_channel_send(pair.helm.channel, sent, payloads[index].length, 0, NULL));

        size_t length = 0;
        tersecast_event_t *event = next_event(pair.watch.channel, TERSECAST_EVENT_MESSAGE);
        const void *bytes = tersecast_event_payload(event, &length);
        CHECK(bytes != NULL && length == payloads[index].length);
        CHECK(sent == NULL || memcmp(bytes, sent, length) == 0);
        CHECK((tersecast_event_text(event) != NULL) == payloads[index].is_text);
        tersecast_event_free(event);
    }
    free_pair(&pair);
}

static void reliable_messages_survive_loss(void)
{
    enum { COUNT = 30 };
    struct pair pair = start_pair("");
    char text[16];
    OK(tersecast_memory_group_set_loss(pair.group, 1));
    for (int number = 0; number < COUNT; number++) {
        snprintf(text, sizeof text, "%d", number);
        OK(tersecast_channel_send(pair.helm.channel, text, strlen(text), PATIENCE_MS, NULL));
    }
    FAILS(tersecast_channel_flush(pair.helm.channel, BRIEF_MS), TIMEOUT, "timed out");

    OK(tersecast_memory_group_set_loss(pair.group, 0.1));
    for (int number = 0; number < COUNT; number++) {
        snprintf(text, sizeof text, "%d", number);
        expect_text(pair.watch.channel, TERSECAST_EVENT_MESSAGE, text);
    }
    free_pair(&pair);
}

static void a_value_is_published_listed_and_removed(void)
{
    struct pair pair = start_pair("");
    size_t length = 0;
    OK(tersecast_channel_publish(pair.helm.channel, "heading", "270", 3, 0));
    tersecast_event_t *event = next_event(pair.watch.channel, TERSECAST_EVENT_MESSAGE);
    CHECK_TEXT(tersecast_event_key(event, &length), "heading");
    CHECK(length == 7 && tersecast_event_delivery(event) == TERSECAST_DELIVERY_LATEST);
    CHECK(!tersecast_event_sent_at(event, NULL));
    tersecast_event_free(event);

    tersecast_events_t *values = NULL;
    OK(tersecast_channel_latest(pair.watch.channel, &values));
    OK(tersecast_channel_unpublish(pair.helm.channel, "heading"));
    event = next_event(pair.watch.channel, TERSECAST_EVENT_REMOVED);
    CHECK_TEXT(tersecast_event_key(event, NULL), "heading");
    CHECK_TEXT(sender_of(event), "helm");
    CHECK(tersecast_event_payload(event, NULL) == NULL);
    tersecast_event_free(event);

    /* The list is as it was when it was made. */
    CHECK(tersecast_events_count(values) == 1 && tersecast_events_at(values, 1) == NULL);
    CHECK_TEXT(tersecast_event_text(tersecast_events_at(values, 0)), "270");
    tersecast_events_free(values);
    OK(tersecast_channel_latest(pair.watch.channel, &values));
    CHECK(tersecast_events_count(values) == 0);
    tersecast_events_free(values);
    free_pair(&pair);
}

static void a_receipt_follows_a_message_through_a_partition(void)
{
    struct pair pair = start_pair("");
    const char *names[] = {"WATCH", "cook"};
    tersecast_receipt_t *receipt = NULL;
    tersecast_progress_t *progress = NULL;
    tersecast_members_t *awaited = NULL;
    cut_off(pair.group, "watch");
    OK(tersecast_channel_send(pair.helm.channel, "Man overboard", 13, 0, &receipt));

    FAILS(tersecast_receipt_wait(receipt, 0), UNCONFIRMED, "watch");
    OK(tersecast_receipt_wait_for(receipt, NULL, 0, PATIENCE_MS));
    OK(tersecast_receipt_progress(receipt, &progress));
    CHECK(tersecast_progress_is_sent(progress) && tersecast_progress_bytes(progress) == 13);
    CHECK(tersecast_progress_bytes_sent(progress) == 13);
    CHECK(tersecast_progress_bytes_confirmed(progress) == 0);
    CHECK(is_only(tersecast_progress_pending(progress), "watch"));
    tersecast_progress_free(progress);
    OK(tersecast_channel_awaited(pair.helm.channel, &awaited));
    CHECK(is_only(awaited, "watch"));
    tersecast_members_free(awaited);

    OK(tersecast_memory_group_heal(pair.group));
    OK(tersecast_receipt_wait_for(receipt, names, 1, PATIENCE_MS));
    FAILS(tersecast_receipt_wait_for(receipt, names, 2, 0), UNCONFIRMED, "not confirmed by cook");
    OK(tersecast_receipt_progress(receipt, &progress));
    CHECK(tersecast_progress_bytes_confirmed(progress) == 13);
    CHECK(is_only(tersecast_progress_confirmed(progress), "watch"));
    CHECK(tersecast_members_count(tersecast_progress_pending(progress)) == 0);
    CHECK(tersecast_members_count(tersecast_progress_missed(progress)) == 0);
    tersecast_progress_free(progress);
    tersecast_receipt_free(receipt);
    free_pair(&pair);
}

static void a_reader_that_leaves_has_missed_the_message(void)
{
    struct pair pair = start_pair("");
    tersecast_receipt_t *receipt = NULL;
    tersecast_progress_t *progress = NULL;
    cut_off(pair.group, "watch");
    OK(tersecast_channel_send(pair.helm.channel, "a", 1, 0, &receipt));
    tersecast_channel_free(pair.watch.channel);
    pair.watch.channel = NULL;
    OK(tersecast_memory_group_heal(pair.group));

    OK(tersecast_receipt_wait(receipt, PATIENCE_MS));
    OK(tersecast_receipt_progress(receipt, &progress));
    CHECK(is_only(tersecast_progress_missed(progress), "watch"));
    tersecast_progress_free(progress);
    tersecast_receipt_free(receipt);
    free_pair(&pair);
}

static void a_silent_node_fills_its_queues_and_sends_them_later(void)
{
    struct pair pair = start_pair("queue_bytes = 1");
    const tersecast_channel_t *helm = pair.helm.channel;
    tersecast_receipt_t *receipt = NULL;
    tersecast_progress_t *progress = NULL;
    OK(tersecast_node_set_silent(pair.helm.node, true));

    /* An empty queue takes one message of any size. */
    OK(tersecast_channel_send(helm, "queued", 6, 0, &receipt));
    OK(tersecast_channel_publish(helm, "a", "queued", 6, 0));
    OK(tersecast_channel_cast(helm, "queued", 6, 0));
    for (int timeout_ms = 0; timeout_ms <= BRIEF_MS; timeout_ms += BRIEF_MS) {
        FAILS(tersecast_channel_send(helm, "refused", 7, timeout_ms, NULL), FULL, "full");
        FAILS(tersecast_channel_publish(helm, "b", "refused", 7, timeout_ms), FULL, "full");
        FAILS(tersecast_channel_cast(helm, "refused", 7, timeout_ms), FULL, "full");
    }
    OK(tersecast_receipt_progress(receipt, &progress));
    CHECK(!tersecast_progress_is_sent(progress) && tersecast_progress_bytes_sent(progress) == 0);

    OK(tersecast_node_set_silent(pair.helm.node, false));
    OK(tersecast_receipt_wait(receipt, PATIENCE_MS));
    expect_text(pair.watch.channel, TERSECAST_EVENT_MESSAGE, "queued");
    tersecast_progress_free(progress);
    tersecast_receipt_free(receipt);
    free_pair(&pair);
}

void test_sending(void)
{
    RUN(a_reliable_message_arrives_with_its_fields);
    RUN(any_bytes_arrive_unchanged);
    RUN(reliable_messages_survive_loss);
    RUN(a_value_is_published_listed_and_removed);
    RUN(a_receipt_follows_a_message_through_a_partition);
    RUN(a_reader_that_leaves_has_missed_the_message);
    RUN(a_silent_node_fills_its_queues_and_sends_them_later);
}
