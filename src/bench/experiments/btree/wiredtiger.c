/* The few WiredTiger calls that wiredtiger.rs needs. They are in C so that the method tables and
 * the statistic ids, which differ between versions, come from the installed header. */

#include <stddef.h>
#include <stdint.h>
#include <wiredtiger.h>

/* Opens the table, and gives a cursor that stands for the whole connection. */
int memento_wt_open(const char *home, const char *config, WT_CURSOR **cursor) {
    WT_CONNECTION *connection;
    WT_SESSION *session;
    int status = wiredtiger_open(home, NULL, config, &connection);
    if (status != 0)
        return status;
    if ((status = connection->open_session(connection, NULL, NULL, &session)) != 0 ||
        (status = session->create(session, "table:rows", "key_format=Q,value_format=u")) != 0 ||
        (status = session->open_cursor(session, "table:rows", NULL, NULL, cursor)) != 0)
        connection->close(connection, NULL);
    return status;
}

int memento_wt_close(WT_CURSOR *cursor) {
    WT_CONNECTION *connection = cursor->session->connection;
    return connection->close(connection, NULL);
}

/* Puts the value, or deletes the key if there is none. */
int memento_wt_write(WT_CURSOR *cursor, uint64_t key, const void *value, size_t size) {
    WT_ITEM item = {.data = value, .size = size};
    cursor->set_key(cursor, key);
    if (value != NULL)
        cursor->set_value(cursor, &item);
    int status = value != NULL ? cursor->insert(cursor) : cursor->remove(cursor);
    int reset = cursor->reset(cursor);
    return status != 0 ? status : reset;
}

/* Calls `row` for each row from `low` to `high`. The value is valid only during that call. */
int memento_wt_scan(WT_CURSOR *cursor, uint64_t low, uint64_t high,
                    void (*row)(void *, uint64_t, const void *, size_t), void *context) {
    int order;
    uint64_t key;
    WT_ITEM value;
    cursor->set_key(cursor, low);
    int status = cursor->search_near(cursor, &order);
    if (status == 0 && order < 0)
        status = cursor->next(cursor);
    while (status == 0 && (status = cursor->get_key(cursor, &key)) == 0 && key <= high &&
           (status = cursor->get_value(cursor, &value)) == 0) {
        row(context, key, value.data, value.size);
        status = cursor->next(cursor);
    }
    int reset = cursor->reset(cursor);
    return status != 0 && status != WT_NOTFOUND ? status : reset;
}

int memento_wt_pages_read(WT_CURSOR *cursor, int64_t *pages) {
    WT_CURSOR *statistics;
    const char *description, *text;
    int status = cursor->session->open_cursor(cursor->session, "statistics:", NULL, NULL, &statistics);
    if (status != 0)
        return status;
    statistics->set_key(statistics, WT_STAT_CONN_BLOCK_READ);
    if ((status = statistics->search(statistics)) == 0)
        status = statistics->get_value(statistics, &description, &text, pages);
    int closed = statistics->close(statistics);
    return status != 0 ? status : closed;
}
