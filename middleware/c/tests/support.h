/* What the tests share: checks, and two members on a channel in memory. */

#ifndef TESTS_SUPPORT_H
#define TESTS_SUPPORT_H

#include <tersecast.h>

/* The timeout of a wait that must succeed. It only keeps a broken build from hanging. */
enum { PATIENCE_MS = 60000 };

/* The timeout of a wait for something that cannot happen. Any value gives the same result. */
enum { BRIEF_MS = 5 };

/* Each of these ends the program, and says where, unless what it is given holds. */
#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __FILE__, __LINE__))
#define CHECK_TEXT(text, expected) check_text((text), (expected), __FILE__, __LINE__)
#define OK(call) check_status((call), TERSECAST_OK, "", __FILE__, __LINE__)
/* `cause` is a part of the last error. */
#define FAILS(call, status, cause)                                                                 \
    check_status((call), TERSECAST_ERROR_##status, (cause), __FILE__, __LINE__)

__attribute__((noreturn)) void fail(const char *condition, const char *file, int line);
void check_text(const char *text, const char *expected, const char *file, int line);
void check_status(tersecast_status_t status, tersecast_status_t expected, const char *cause,
                  const char *file, int line);

/* A member, with its handle on #bridge. */
struct station {
    tersecast_node_t *node;
    tersecast_channel_t *channel;
    uint64_t id;
};

/* `helm` and `watch`, which have found each other. */
struct pair {
    tersecast_memory_group_t *group;
    struct station helm;
    struct station watch;
};

tersecast_node_t *start_node(const tersecast_memory_group_t *group, const char *name,
                             const char *settings);
struct station start_station(const tersecast_memory_group_t *group, const char *name,
                             const char *settings, uint32_t flags);
void free_station(struct station *station);
struct pair start_pair(const char *settings);
void free_pair(struct pair *pair);

void cut_off(const tersecast_memory_group_t *group, const char *name);

/* Sends a reliable message, and waits until it is confirmed. */
void send_confirmed(const tersecast_channel_t *channel, const char *text);

/* Each of these skips to the next event of a kind. */
tersecast_event_t *next_event(const tersecast_channel_t *channel, tersecast_event_kind_t kind);
tersecast_event_t *next_followed(const tersecast_subscription_t *subscription,
                                 tersecast_event_kind_t kind);
void expect_text(const tersecast_channel_t *channel, tersecast_event_kind_t kind, const char *text);

const char *sender_of(const tersecast_event_t *event);

/* Returns whether the list has just one member, with this name. */
bool is_only(const tersecast_members_t *members, const char *name);

bool is_readable(tersecast_fd_t fd, int timeout_ms);

/* Makes a file that anyone can read. The tests run in a folder of their own. */
void write_file(const char *path, const char *text);

/* Runs one test. Each file has a function that runs all of its own. */
#define RUN(test) run(test, #test)
void run(void (*test)(void), const char *name);

void test_arguments(void);
void test_descriptors(void);
void test_direct(void);
void test_events(void);
void test_lifetimes(void);
void test_nodes(void);
void test_sending(void);

#endif
