/* Settings, keys, what a node knows of its group, and closing. */

#include "support.h"

#include <stdlib.h>
#include <string.h>

static void the_library_and_the_header_have_one_version(void)
{
    CHECK_TEXT(tersecast_version(), TERSECAST_VERSION);
}

static void check_name(const tersecast_node_t *node, const char *name)
{
    tersecast_member_t *member = NULL;
    OK(tersecast_node_member(node, &member));
    CHECK_TEXT(tersecast_member_name(member), name);
    tersecast_member_free(member);
}

static void a_node_starts_from_text(void)
{
    tersecast_node_t *node = NULL;
    bool is_silent = false;
    OK(tersecast_node_start("name = 'Sk\xc3\xa5ne'\nsilent = true\ngroup = '239.201.0.1:29999'",
                            &node));
    check_name(node, "Sk\xc3\xa5ne");

    OK(tersecast_node_is_silent(node, &is_silent));
    CHECK(is_silent);
    tersecast_node_free(node);
}

static void a_later_setting_wins_and_a_failed_one_changes_nothing(void)
{
    tersecast_memory_group_t *group = NULL;
    tersecast_builder_t *builder = NULL;
    tersecast_node_t *node = NULL;
    write_file("cook.toml", "name = 'cook'");
    OK(tersecast_memory_group_new(&group));
    OK(tersecast_builder_new(&builder));
    OK(tersecast_builder_in_memory(builder, group));
    tersecast_memory_group_free(group);

    OK(tersecast_builder_set(builder, "name", "helm"));
    OK(tersecast_builder_config_file(builder, "cook.toml"));
    FAILS(tersecast_builder_config_text(builder, "name = 'x'\nspeed = 1"), INVALID, "speed");
    OK(tersecast_builder_start(builder, &node));
    check_name(node, "cook");

    tersecast_builder_free(builder);
    tersecast_node_free(node);
}

static struct station start_with_key(const tersecast_memory_group_t *group, const void *key,
                                     size_t length)
{
    struct station station = {.node = NULL};
    tersecast_builder_t *builder = NULL;
    OK(tersecast_builder_new(&builder));
    OK(tersecast_builder_in_memory(builder, group));
    OK(tersecast_builder_add_key(builder, key, length));
    OK(tersecast_builder_start(builder, &station.node));
    OK(tersecast_node_join(station.node, "#bridge", 0, &station.channel));
    tersecast_builder_free(builder);
    return station;
}

static void a_key_works_as_digits_and_as_bytes(void)
{
    tersecast_key_t key;
    tersecast_key_t other;
    OK(tersecast_generate_key(&key));
    OK(tersecast_generate_key(&other));
    CHECK(strspn(key.text, "0123456789abcdef") == 64 && key.text[64] == '\0');
    CHECK(strcmp(key.text, other.text) != 0);

    unsigned char bytes[32];
    for (size_t index = 0; index < sizeof bytes; index++) {
        const char digits[] = {key.text[2 * index], key.text[2 * index + 1], '\0'};
        bytes[index] = (unsigned char)strtoul(digits, NULL, 16);
    }

    tersecast_memory_group_t *group = NULL;
    OK(tersecast_memory_group_new(&group));
    struct station stranger = start_with_key(group, other.text, strlen(other.text));
    struct station helm = start_with_key(group, key.text, strlen(key.text));
    struct station watch = start_with_key(group, bytes, sizeof bytes);
    OK(tersecast_channel_wait_for_members(helm.channel, 1, PATIENCE_MS));
    send_confirmed(helm.channel, "secret");
    expect_text(watch.channel, TERSECAST_EVENT_MESSAGE, "secret");
    FAILS(tersecast_channel_wait_for_members(stranger.channel, 1, 0), TIMEOUT, "timed out");

    free_station(&stranger);
    free_station(&helm);
    free_station(&watch);
    tersecast_memory_group_free(group);
}

static void members_and_channels_are_listed(void)
{
    struct pair pair = start_pair("");
    tersecast_channel_t *sending = NULL;
    tersecast_channel_t *reading = NULL;
    OK(tersecast_node_join(pair.helm.node, "#Ship/gps", TERSECAST_JOIN_SEND_ONLY, &sending));
    OK(tersecast_node_join(pair.watch.node, "#Ship/gps", 0, &reading));
    OK(tersecast_channel_wait_for_members(reading, 1, PATIENCE_MS));
    OK(tersecast_node_wait_for_discovery(pair.watch.node, TERSECAST_FOREVER));
    CHECK_TEXT(tersecast_channel_name(reading), "#Ship/gps");

    tersecast_members_t *members = NULL;
    OK(tersecast_node_members(pair.watch.node, NULL, &members));
    CHECK(is_only(members, "helm"));
    CHECK(tersecast_member_id(tersecast_members_at(members, 0)) == pair.helm.id);
    CHECK(tersecast_members_at(members, 1) == NULL);
    CHECK_TEXT(tersecast_last_error(), "`index` is 1, and the list has only 1");
    tersecast_members_free(members);

    OK(tersecast_node_members(pair.watch.node, "#galley", &members));
    CHECK(tersecast_members_count(members) == 0);
    tersecast_members_free(members);

    /* One that only sends is a member, but not a reader. */
    OK(tersecast_channel_members(reading, &members));
    CHECK(is_only(members, "helm"));
    tersecast_members_free(members);
    OK(tersecast_channel_readers(reading, &members));
    CHECK(tersecast_members_count(members) == 0);
    tersecast_members_free(members);
    FAILS(tersecast_channel_wait_for_readers(reading, 1, BRIEF_MS), TIMEOUT, "timed out");

    tersecast_names_t *names = NULL;
    OK(tersecast_node_channels(pair.watch.node, NULL, &names));
    CHECK(tersecast_names_count(names) == 2 && tersecast_names_at(names, 2) == NULL);
    CHECK_TEXT(tersecast_names_at(names, 0), "#bridge");
    tersecast_names_free(names);
    OK(tersecast_node_channels(pair.watch.node, "#ship*", &names));
    CHECK(tersecast_names_count(names) == 1);
    CHECK_TEXT(tersecast_names_at(names, 0), "#Ship/gps");
    tersecast_names_free(names);

    tersecast_channel_free(sending);
    tersecast_channel_free(reading);
    free_pair(&pair);
}

static void a_close_says_whether_everything_was_confirmed(void)
{
    struct pair pair = start_pair("");
    send_confirmed(pair.helm.channel, "heard");
    cut_off(pair.group, "watch");
    OK(tersecast_channel_send(pair.helm.channel, "unheard", 7, 0, NULL));

    FAILS(tersecast_node_close(pair.helm.node, BRIEF_MS), UNCONFIRMED, "watch");
    FAILS(tersecast_node_close(pair.helm.node, 0), CLOSED, "closed");
    FAILS(tersecast_channel_send(pair.helm.channel, "a", 1, 0, NULL), CLOSED, "closed");
    OK(tersecast_node_close(pair.watch.node, TERSECAST_FOREVER));
    free_pair(&pair);
}

static void a_close_in_the_background_waits_for_its_messages(void)
{
    struct pair pair = start_pair("");
    cut_off(pair.group, "watch");
    OK(tersecast_channel_send(pair.helm.channel, "last words", 10, 0, NULL));

    /* If either call blocked, the partition would never be healed. */
    OK(tersecast_node_begin_close(pair.helm.node, TERSECAST_FOREVER));
    tersecast_node_free(pair.helm.node);
    pair.helm.node = NULL;
    FAILS(tersecast_channel_cast(pair.helm.channel, "a", 1, 0), CLOSED, "closed");
    OK(tersecast_memory_group_heal(pair.group));
    expect_text(pair.watch.channel, TERSECAST_EVENT_MESSAGE, "last words");

    tersecast_event_t *event = NULL;
    tersecast_status_t status = TERSECAST_OK;
    while (status == TERSECAST_OK) {
        tersecast_event_free(event);
        status = tersecast_channel_recv(pair.helm.channel, PATIENCE_MS, &event);
    }
    FAILS(status, CLOSED, "closed");
    free_pair(&pair);
}

void test_nodes(void)
{
    RUN(the_library_and_the_header_have_one_version);
    RUN(a_node_starts_from_text);
    RUN(a_later_setting_wins_and_a_failed_one_changes_nothing);
    RUN(a_key_works_as_digits_and_as_bytes);
    RUN(members_and_channels_are_listed);
    RUN(a_close_says_whether_everything_was_confirmed);
    RUN(a_close_in_the_background_waits_for_its_messages);
}
