/* Handles among threads, signals and forks, and freed in any order. */

#include "support.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum handle { GROUP, NODE, CHANNEL, SUBSCRIPTION, RECEIPT, REQUEST, HANDLES };

/* Frees the handles in turn from `first`, going forwards or backwards by `step`. */
static void free_in_order(int first, int step)
{
    struct pair pair = start_pair("");
    tersecast_subscription_t *all = NULL;
    tersecast_receipt_t *receipt = NULL;
    tersecast_request_t *request = NULL;
    tersecast_fd_t fd = -1;
    OK(tersecast_node_subscribe(pair.helm.node, "*", 0, &all));
    OK(tersecast_channel_send(pair.helm.channel, "a", 1, 0, &receipt));
    OK(tersecast_channel_begin_request(pair.helm.channel, pair.watch.id, "a", 1, &request));
    OK(tersecast_channel_fd(pair.helm.channel, &fd));
    OK(tersecast_subscription_fd(all, &fd));
    OK(tersecast_receipt_fd(receipt, &fd));
    OK(tersecast_request_fd(request, &fd));
    tersecast_event_t *event = next_event(pair.helm.channel, TERSECAST_EVENT_JOINED);
    const char *name = sender_of(event);

    for (int count = 0; count < HANDLES; count++) {
        switch ((first + count * step) % HANDLES) {
        case GROUP:
            tersecast_memory_group_free(pair.group);
            break;
        case NODE:
            tersecast_node_free(pair.helm.node);
            break;
        case CHANNEL:
            tersecast_channel_free(pair.helm.channel);
            break;
        case SUBSCRIPTION:
            tersecast_subscription_free(all);
            break;
        case RECEIPT:
            tersecast_receipt_free(receipt);
            break;
        default:
            tersecast_request_free(request);
            break;
        }
    }

    free_station(&pair.watch);
    CHECK_TEXT(name, "watch");
    CHECK_TEXT(tersecast_event_channel(event), "#bridge");
    tersecast_event_free(event);
}

static void handles_can_be_freed_in_any_order(void)
{
    /* Each handle is the first once, and the last once. */
    for (int first = 0; first < HANDLES; first++) {
        free_in_order(first, first % 2 == 0 ? 1 : HANDLES - 1);
    }
}

enum { THREADS = 3, MESSAGES_EACH = 40 };

struct reader {
    const tersecast_channel_t *channel;
    int times_seen[THREADS * MESSAGES_EACH];
};

static void *send_some(void *channel)
{
    for (int count = 0; count < MESSAGES_EACH; count++) {
        OK(tersecast_channel_send(channel, "a", 1, TERSECAST_FOREVER, NULL));
    }
    return NULL;
}

static void *read_until_closed(void *argument)
{
    struct reader *reader = argument;
    CHECK_TEXT(tersecast_last_error(), "");

    tersecast_event_t *event = NULL;
    while (tersecast_channel_recv(reader->channel, TERSECAST_FOREVER, &event) == TERSECAST_OK) {
        if (tersecast_event_kind(event) == TERSECAST_EVENT_MESSAGE) {
            reader->times_seen[tersecast_event_number(event)]++;
        }
        tersecast_event_free(event);
    }
    CHECK_TEXT(tersecast_last_error(), "the node has been closed");
    return NULL;
}

static void threads_share_handles_and_a_close_wakes_them(void)
{
    struct pair pair = start_pair("");
    static struct reader readers[THREADS];
    pthread_t reading[THREADS];
    pthread_t sending[THREADS];
    for (int index = 0; index < THREADS; index++) {
        readers[index].channel = pair.watch.channel;
        CHECK(pthread_create(&reading[index], NULL, read_until_closed, &readers[index]) == 0);
        CHECK(pthread_create(&sending[index], NULL, send_some, pair.helm.channel) == 0);
    }

    for (int index = 0; index < THREADS; index++) {
        CHECK(pthread_join(sending[index], NULL) == 0);
    }
    OK(tersecast_channel_flush(pair.helm.channel, PATIENCE_MS));
    OK(tersecast_node_close(pair.watch.node, PATIENCE_MS));
    for (int index = 0; index < THREADS; index++) {
        CHECK(pthread_join(reading[index], NULL) == 0);
    }

    for (int number = 0; number < THREADS * MESSAGES_EACH; number++) {
        int times_seen = 0;
        for (int index = 0; index < THREADS; index++) {
            times_seen += readers[index].times_seen[number];
        }
        CHECK(times_seen == 1);
    }
    free_pair(&pair);
}

static void the_threads_of_a_node_take_no_signal(void)
{
    struct pair pair = start_pair("");
    sigset_t signals;
    sigset_t usual;
    CHECK(sigemptyset(&signals) == 0 && sigaddset(&signals, SIGUSR1) == 0);
    CHECK(pthread_sigmask(SIG_BLOCK, &signals, &usual) == 0);
    CHECK(sigismember(&usual, SIGUSR1) == 0);

    /* If any thread could take this, it would end the process. */
    int taken = 0;
    CHECK(kill(getpid(), SIGUSR1) == 0);
    send_confirmed(pair.helm.channel, "every thread has run");
    CHECK(sigwait(&signals, &taken) == 0 && taken == SIGUSR1);

    CHECK(pthread_sigmask(SIG_SETMASK, &usual, NULL) == 0);
    free_pair(&pair);
}

static void the_child_of_a_fork_cannot_harm_the_parent(void)
{
    struct pair pair = start_pair("");
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        FAILS(tersecast_channel_send(pair.helm.channel, "a", 1, 0, NULL), INVALID, "fork");
        FAILS(tersecast_node_close(pair.helm.node, 0), INVALID, "fork");
        tersecast_channel_free(pair.helm.channel);
        tersecast_node_free(pair.helm.node);
        /* On an exit, a leak checker would report all that the parent's threads own. */
        execlp("true", "true", (char *)NULL);
        abort();
    }

    int status = 0;
    CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == 0);
    send_confirmed(pair.helm.channel, "from the parent");
    expect_text(pair.watch.channel, TERSECAST_EVENT_MESSAGE, "from the parent");
    free_pair(&pair);
}

void test_lifetimes(void)
{
    RUN(handles_can_be_freed_in_any_order);
    RUN(threads_share_handles_and_a_close_wakes_them);
    RUN(the_threads_of_a_node_take_no_signal);
    RUN(the_child_of_a_fork_cannot_harm_the_parent);
}
