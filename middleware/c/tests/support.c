/* The helpers of support.h, and the program that runs every test. */

#include "support.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

void fail(const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: not true: %s\n", file, line, condition);
    abort();
}

void check_text(const char *text, const char *expected, const char *file, int line)
{
    if (text == NULL || strcmp(text, expected) != 0) {
        fprintf(stderr, "%s:%d: got \"%s\", not \"%s\"\n", file, line, text ? text : "(NULL)",
                expected);
        abort();
    }
}

void check_status(tersecast_status_t status, tersecast_status_t expected, const char *cause,
                  const char *file, int line)
{
    if (status != expected || strstr(tersecast_last_error(), cause) == NULL) {
        fprintf(stderr, "%s:%d: got status %d and \"%s\", not %d and \"%s\"\n", file, line,
                (int)status, tersecast_last_error(), (int)expected, cause);
        abort();
    }
}

tersecast_node_t *start_node(const tersecast_memory_group_t *group, const char *name,
                             const char *settings)
{
    tersecast_builder_t *builder = NULL;
    tersecast_node_t *node = NULL;
    OK(tersecast_builder_new(&builder));
    OK(tersecast_builder_config_text(builder, settings));
    OK(tersecast_builder_set(builder, "name", name));
    OK(tersecast_builder_in_memory(builder, group));
    OK(tersecast_builder_start(builder, &node));
    tersecast_builder_free(builder);
    return node;
}

struct station start_station(const tersecast_memory_group_t *group, const char *name,
                             const char *settings, uint32_t flags)
{
    struct station station = {.node = start_node(group, name, settings)};
    OK(tersecast_node_join(station.node, "#bridge", flags, &station.channel));

    tersecast_member_t *member = NULL;
    OK(tersecast_node_member(station.node, &member));
    CHECK_TEXT(tersecast_member_name(member), name);
    station.id = tersecast_member_id(member);
    tersecast_member_free(member);
    return station;
}

void free_station(struct station *station)
{
    /* Some tests leave messages that nobody will confirm, and a free would wait for those. */
    tersecast_node_close(station->node, 0);
    tersecast_channel_free(station->channel);
    tersecast_node_free(station->node);
    station->channel = NULL;
    station->node = NULL;
}

struct pair start_pair(const char *settings)
{
    struct pair pair = {.group = NULL};
    OK(tersecast_memory_group_new(&pair.group));
    pair.helm = start_station(pair.group, "helm", settings, 0);
    pair.watch = start_station(pair.group, "watch", settings, 0);
    OK(tersecast_channel_wait_for_readers(pair.helm.channel, 1, PATIENCE_MS));
    OK(tersecast_channel_wait_for_readers(pair.watch.channel, 1, PATIENCE_MS));
    return pair;
}

void free_pair(struct pair *pair)
{
    free_station(&pair->helm);
    free_station(&pair->watch);
    tersecast_memory_group_free(pair->group);
}

void cut_off(const tersecast_memory_group_t *group, const char *name)
{
    OK(tersecast_memory_group_partition(group, &name, 1));
}

void send_confirmed(const tersecast_channel_t *channel, const char *text)
{
    OK(tersecast_channel_send(channel, text, strlen(text), PATIENCE_MS, NULL));
    OK(tersecast_channel_flush(channel, PATIENCE_MS));
}

tersecast_event_t *next_event(const tersecast_channel_t *channel, tersecast_event_kind_t kind)
{
    tersecast_event_t *event = NULL;
    while (event == NULL || tersecast_event_kind(event) != kind) {
        tersecast_event_free(event);
        OK(tersecast_channel_recv(channel, PATIENCE_MS, &event));
    }
    return event;
}

tersecast_event_t *next_followed(const tersecast_subscription_t *subscription,
                                 tersecast_event_kind_t kind)
{
    tersecast_event_t *event = NULL;
    while (event == NULL || tersecast_event_kind(event) != kind) {
        tersecast_event_free(event);
        OK(tersecast_subscription_recv(subscription, PATIENCE_MS, &event));
    }
    return event;
}

void expect_text(const tersecast_channel_t *channel, tersecast_event_kind_t kind, const char *text)
{
    tersecast_event_t *event = next_event(channel, kind);
    CHECK_TEXT(tersecast_event_text(event), text);
    tersecast_event_free(event);
}

const char *sender_of(const tersecast_event_t *event)
{
    return tersecast_member_name(tersecast_event_member(event));
}

bool is_only(const tersecast_members_t *members, const char *name)
{
    return tersecast_members_count(members) == 1 &&
           strcmp(tersecast_member_name(tersecast_members_at(members, 0)), name) == 0;
}

bool is_readable(tersecast_fd_t fd, int timeout_ms)
{
    struct pollfd polled = {.fd = fd, .events = POLLIN};
    CHECK(poll(&polled, 1, timeout_ms) >= 0);
    CHECK(polled.revents == 0 || polled.revents == POLLIN);
    return polled.revents == POLLIN;
}

void write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    CHECK(file != NULL && fputs(text, file) >= 0 && fclose(file) == 0);
    CHECK(chmod(path, S_IRUSR | S_IWUSR | S_IRGRP | S_IROTH) == 0);
}

static int tests_run;
static const char *name_filter = "";

void run(void (*test)(void), const char *name)
{
    if (strstr(name, name_filter) != NULL) {
        test();
        tests_run++;
    }
}

/* With an argument, this runs only the tests that have it in their names. */
int main(int argc, char **argv)
{
    if (argc > 1) {
        name_filter = argv[1];
    }

    test_arguments();
    test_nodes();
    test_sending();
    test_events();
    test_direct();
    test_descriptors();
    test_lifetimes();

    printf("%d tests passed\n", tests_run);
    return tests_run > 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
