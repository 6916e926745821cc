/* The descriptors that a `poll` loop waits on. */

#include "support.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>
#include <valgrind/valgrind.h>

/* Checks that reading an empty queue makes the descriptor quiet. The node may have two late
 * wake-ups on their way, for events that have been taken already. */
static void check_goes_quiet(const tersecast_channel_t *channel, tersecast_fd_t fd)
{
    tersecast_event_t *event = NULL;
    int reads = 0;
    while (is_readable(fd, BRIEF_MS)) {
        FAILS(tersecast_channel_recv(channel, 0, &event), TIMEOUT, "timed out");
        CHECK(++reads <= 3);
    }
}

static void a_descriptor_is_level_triggered(void)
{
    struct pair pair = start_pair("");
    const tersecast_channel_t *watch = pair.watch.channel;
    tersecast_fd_t fd = -1;
    tersecast_fd_t again = -1;
    OK(tersecast_channel_fd(watch, &fd));
    OK(tersecast_channel_fd(watch, &again));
    CHECK(fd == again && (fcntl(fd, F_GETFD) & FD_CLOEXEC) != 0);

    /* This event was waiting before the descriptor was made. */
    CHECK(is_readable(fd, PATIENCE_MS));
    tersecast_event_free(next_event(watch, TERSECAST_EVENT_JOINED));
    check_goes_quiet(watch, fd);

    send_confirmed(pair.helm.channel, "one");
    send_confirmed(pair.helm.channel, "two");
    CHECK(is_readable(fd, PATIENCE_MS) && is_readable(fd, 0));
    expect_text(watch, TERSECAST_EVENT_MESSAGE, "one");
    CHECK(is_readable(fd, 0));
    expect_text(watch, TERSECAST_EVENT_MESSAGE, "two");
    check_goes_quiet(watch, fd);
    free_pair(&pair);
}

static void a_descriptor_stays_readable_once_the_node_has_stopped(void)
{
    struct pair pair = start_pair("");
    tersecast_subscription_t *early = NULL;
    tersecast_subscription_t *late = NULL;
    tersecast_fd_t early_fd = -1;
    tersecast_fd_t late_fd = -1;
    OK(tersecast_node_subscribe(pair.watch.node, "#nothing*", 0, &early));
    OK(tersecast_node_subscribe(pair.watch.node, "#nothing*", 0, &late));
    OK(tersecast_subscription_fd(early, &early_fd));
    CHECK(!is_readable(early_fd, 0));

    tersecast_event_t *event = NULL;
    OK(tersecast_node_close(pair.watch.node, PATIENCE_MS));
    OK(tersecast_subscription_fd(late, &late_fd));
    CHECK(is_readable(early_fd, PATIENCE_MS) && is_readable(late_fd, PATIENCE_MS));
    FAILS(tersecast_subscription_recv(early, 0, &event), CLOSED, "closed");
    CHECK(is_readable(early_fd, 0));

    tersecast_subscription_free(early);
    tersecast_subscription_free(late);
    CHECK(fcntl(late_fd, F_GETFD) == -1);
    free_pair(&pair);
}

enum { RALLY_LENGTH = 300 };

/* Returns each message as soon as the descriptor shows it. One lost wake-up ends the rally. */
static void *rally(void *channel)
{
    tersecast_fd_t fd = -1;
    OK(tersecast_channel_fd(channel, &fd));
    int returned = 0;
    while (returned < RALLY_LENGTH) {
        CHECK(is_readable(fd, PATIENCE_MS));
        tersecast_event_t *event = NULL;
        while (tersecast_channel_recv(channel, 0, &event) == TERSECAST_OK) {
            if (tersecast_event_kind(event) == TERSECAST_EVENT_MESSAGE) {
                OK(tersecast_channel_send(channel, "ball", 4, 0, NULL));
                returned++;
            }
            tersecast_event_free(event);
        }
        CHECK_TEXT(tersecast_last_error(), "timed out");
    }
    return NULL;
}

static void no_wake_up_is_lost(void)
{
    struct pair pair = start_pair("linger = '0ms'\ncodec = 'stc'");
    pthread_t other;
    CHECK(pthread_create(&other, NULL, rally, pair.watch.channel) == 0);
    OK(tersecast_channel_send(pair.helm.channel, "ball", 4, 0, NULL));
    rally(pair.helm.channel);
    CHECK(pthread_join(other, NULL) == 0);
    free_pair(&pair);
}

static void a_receipt_has_a_descriptor(void)
{
    struct pair pair = start_pair("");
    tersecast_receipt_t *receipt = NULL;
    tersecast_fd_t fd = -1;
    cut_off(pair.group, "watch");
    OK(tersecast_channel_send(pair.helm.channel, "a", 1, 0, &receipt));
    OK(tersecast_receipt_fd(receipt, &fd));
    CHECK(!is_readable(fd, BRIEF_MS));

    OK(tersecast_memory_group_heal(pair.group));
    CHECK(is_readable(fd, PATIENCE_MS));
    OK(tersecast_receipt_wait(receipt, 0));
    tersecast_receipt_free(receipt);
    free_pair(&pair);
}

static void running_out_of_descriptors_is_an_error_that_passes(void)
{
    enum { LIMIT = 128 };
    struct pair pair = start_pair("");
    struct rlimit usual;
    CHECK(getrlimit(RLIMIT_NOFILE, &usual) == 0);
    struct rlimit tight = {.rlim_cur = LIMIT, .rlim_max = usual.rlim_max};
    CHECK(setrlimit(RLIMIT_NOFILE, &tight) == 0);

    int spares[LIMIT];
    int count = 0;
    for (int spare = dup(STDERR_FILENO); spare >= 0; spare = dup(STDERR_FILENO)) {
        spares[count++] = spare;
    }
    tersecast_fd_t fd = -1;
    FAILS(tersecast_channel_fd(pair.helm.channel, &fd), SYSTEM, "cannot make a descriptor");

    while (count > 0) {
        CHECK(close(spares[--count]) == 0);
    }
    CHECK(setrlimit(RLIMIT_NOFILE, &usual) == 0);
    OK(tersecast_channel_fd(pair.helm.channel, &fd));
    CHECK(is_readable(fd, PATIENCE_MS));
    free_pair(&pair);
}

void test_descriptors(void)
{
    RUN(a_descriptor_is_level_triggered);
    RUN(a_descriptor_stays_readable_once_the_node_has_stopped);
    RUN(no_wake_up_is_lost);
    RUN(a_receipt_has_a_descriptor);
    /* At the limit, Valgrind's `socketpair` reports success and gives closed descriptors. */
    if (!RUNNING_ON_VALGRIND) {
        RUN(running_out_of_descriptors_is_an_error_that_passes);
    }
}
