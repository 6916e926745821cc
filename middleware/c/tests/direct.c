/* Messages for one member, requests and replies. */

#include "support.h"

#include <pthread.h>

static void a_direct_message_reaches_one_member(void)
{
    struct pair pair = start_pair("");
    const tersecast_channel_t *helm = pair.helm.channel;
    tersecast_receipt_t *receipt = NULL;
    OK(tersecast_channel_send_to(helm, pair.watch.id, "psst", 4, 0, &receipt));
    OK(tersecast_receipt_wait(receipt, PATIENCE_MS));
    tersecast_receipt_free(receipt);

    tersecast_event_t *event = next_event(pair.watch.channel, TERSECAST_EVENT_DIRECT);
    CHECK_TEXT(tersecast_event_text(event), "psst");
    CHECK_TEXT(sender_of(event), "helm");
    tersecast_event_free(event);

    const uint64_t nobody = pair.watch.id + 1;
    tersecast_request_t *request = NULL;
    FAILS(tersecast_channel_send_to(helm, nobody, "a", 1, 0, NULL), UNREACHABLE, "");
    FAILS(tersecast_channel_request(helm, nobody, "a", 1, 0, &event), UNREACHABLE, "");
    FAILS(tersecast_channel_begin_request(helm, nobody, "a", 1, &request), UNREACHABLE, "");
    free_pair(&pair);
}

static void *answer_one_request(void *channel)
{
    tersecast_event_t *request = next_event(channel, TERSECAST_EVENT_REQUEST);
    CHECK_TEXT(tersecast_event_text(request), "depth?");
    OK(tersecast_channel_reply(channel, request, "12 m", 4, TERSECAST_FOREVER, NULL));
    tersecast_event_free(request);
    return NULL;
}

static void a_request_waits_for_its_reply(void)
{
    struct pair pair = start_pair("");
    const tersecast_channel_t *helm = pair.helm.channel;
    tersecast_event_t *reply = NULL;
    pthread_t answering;
    CHECK(pthread_create(&answering, NULL, answer_one_request, pair.watch.channel) == 0);
    OK(tersecast_channel_request(helm, pair.watch.id, "depth?", 6, PATIENCE_MS, &reply));
    CHECK(pthread_join(answering, NULL) == 0);

    CHECK(tersecast_event_kind(reply) == TERSECAST_EVENT_REPLY);
    CHECK_TEXT(tersecast_event_text(reply), "12 m");
    CHECK_TEXT(tersecast_event_channel(reply), "#bridge");
    CHECK_TEXT(sender_of(reply), "watch");
    tersecast_event_free(reply);

    FAILS(tersecast_channel_request(helm, pair.watch.id, "a", 1, BRIEF_MS, &reply), TIMEOUT, "");
    free_pair(&pair);
}

static void one_thread_can_ask_and_answer(void)
{
    struct pair pair = start_pair("");
    tersecast_request_t *request = NULL;
    tersecast_event_t *reply = NULL;
    tersecast_fd_t fd = -1;
    OK(tersecast_channel_begin_request(pair.helm.channel, pair.watch.id, "depth?", 6, &request));
    OK(tersecast_request_fd(request, &fd));
    FAILS(tersecast_request_wait(request, 0, &reply), TIMEOUT, "timed out");
    FAILS(tersecast_request_wait(request, BRIEF_MS, &reply), TIMEOUT, "timed out");
    CHECK(!is_readable(fd, 0));

    answer_one_request(pair.watch.channel);
    CHECK(is_readable(fd, PATIENCE_MS));
    for (int count = 0; count < 2; count++) {
        OK(tersecast_request_wait(request, 0, &reply));
        CHECK_TEXT(tersecast_event_text(reply), "12 m");
        tersecast_event_free(reply);
    }
    tersecast_request_free(request);
    free_pair(&pair);
}

static void a_subscription_can_reply(void)
{
    struct pair pair = start_pair("");
    tersecast_channel_t *sonar = NULL;
    tersecast_subscription_t *all = NULL;
    tersecast_request_t *request = NULL;
    OK(tersecast_node_subscribe(pair.watch.node, "#s*", 0, &all));
    OK(tersecast_node_join(pair.helm.node, "#sonar", TERSECAST_JOIN_SEND_ONLY, &sonar));
    OK(tersecast_channel_wait_for_readers(sonar, 1, PATIENCE_MS));
    OK(tersecast_channel_begin_request(sonar, pair.watch.id, "depth?", 6, &request));

    tersecast_receipt_t *receipt = NULL;
    tersecast_event_t *event = next_followed(all, TERSECAST_EVENT_REQUEST);
    OK(tersecast_subscription_reply(all, event, "12 m", 4, 0, &receipt));
    OK(tersecast_receipt_wait(receipt, PATIENCE_MS));
    tersecast_event_free(event);
    OK(tersecast_request_wait(request, TERSECAST_FOREVER, &event));
    CHECK_TEXT(tersecast_event_text(event), "12 m");

    tersecast_event_free(event);
    tersecast_receipt_free(receipt);
    tersecast_request_free(request);
    tersecast_subscription_free(all);
    tersecast_channel_free(sonar);
    free_pair(&pair);
}

static void a_request_fails_when_its_recipient_leaves(void)
{
    struct pair pair = start_pair("");
    tersecast_request_t *request = NULL;
    tersecast_event_t *reply = NULL;
    tersecast_fd_t fd = -1;
    OK(tersecast_channel_begin_request(pair.helm.channel, pair.watch.id, "a", 1, &request));
    free_station(&pair.watch);
    FAILS(tersecast_request_wait(request, PATIENCE_MS, &reply), UNREACHABLE, "watch");

    /* A descriptor that is made after the outcome is readable too. */
    OK(tersecast_request_fd(request, &fd));
    CHECK(is_readable(fd, 0));
    tersecast_request_free(request);
    free_pair(&pair);
}

static void an_open_request_does_not_keep_the_node_in_the_channel(void)
{
    struct pair pair = start_pair("");
    tersecast_request_t *request = NULL;
    tersecast_event_t *reply = NULL;
    OK(tersecast_channel_begin_request(pair.helm.channel, pair.watch.id, "a", 1, &request));
    tersecast_channel_free(pair.helm.channel);
    pair.helm.channel = NULL;

    FAILS(tersecast_request_wait(request, 0, &reply), CLOSED, "was freed");
    tersecast_event_free(next_event(pair.watch.channel, TERSECAST_EVENT_LEFT));
    tersecast_request_free(request);
    free_pair(&pair);
}

static void direct_calls_wait_for_room_and_send_nothing_if_they_give_up(void)
{
    struct pair pair = start_pair("queue_bytes = 1");
    const tersecast_channel_t *helm = pair.helm.channel;
    const uint64_t to = pair.watch.id;
    tersecast_request_t *incoming = NULL;
    OK(tersecast_channel_begin_request(pair.watch.channel, pair.helm.id, "a", 1, &incoming));
    tersecast_event_t *asked = next_event(helm, TERSECAST_EVENT_REQUEST);

    OK(tersecast_node_set_silent(pair.helm.node, true));
    OK(tersecast_channel_send_to(helm, to, "first", 5, 0, NULL));
    FAILS(tersecast_channel_send_to(helm, to, "refused", 7, 0, NULL), FULL, "full");
    FAILS(tersecast_channel_send_to(helm, to, "refused", 7, BRIEF_MS, NULL), FULL, "full");
    FAILS(tersecast_channel_reply(helm, asked, "refused", 7, BRIEF_MS, NULL), FULL, "full");

    tersecast_request_t *request = NULL;
    OK(tersecast_channel_begin_request(helm, to, "freed", 5, &request));
    tersecast_request_free(request);
    OK(tersecast_channel_begin_request(helm, to, "kept", 4, &request));

    /* The request leaves although this thread makes no call on it. */
    OK(tersecast_node_set_silent(pair.helm.node, false));
    expect_text(pair.watch.channel, TERSECAST_EVENT_DIRECT, "first");
    expect_text(pair.watch.channel, TERSECAST_EVENT_REQUEST, "kept");
    for (int count = 0; count < 5; count++) {
        OK(tersecast_channel_send_to(helm, to, "later", 5, TERSECAST_FOREVER, NULL));
    }
    for (int count = 0; count < 5; count++) {
        expect_text(pair.watch.channel, TERSECAST_EVENT_DIRECT, "later");
    }

    tersecast_event_free(asked);
    tersecast_request_free(incoming);
    tersecast_request_free(request);
    free_pair(&pair);
}

void test_direct(void)
{
    RUN(a_direct_message_reaches_one_member);
    RUN(a_request_waits_for_its_reply);
    RUN(one_thread_can_ask_and_answer);
    RUN(a_subscription_can_reply);
    RUN(a_request_fails_when_its_recipient_leaves);
    RUN(an_open_request_does_not_keep_the_node_in_the_channel);
    RUN(direct_calls_wait_for_room_and_send_nothing_if_they_give_up);
}
