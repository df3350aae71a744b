//go:build interop

package differential

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// inspection asks the engine and Redis the same questions, until they first differ.
type inspection struct {
	ours, theirs enginetest.Conn
	dialect      enginetest.Dialect
	err          error
}

// compareData compares the keys, values and deadlines of all databases.
func compareData(cluster *enginetest.Cluster, redis *enginetest.Remote) error {
	in := &inspection{dialect: redis.Dialect()}
	if in.ours, in.err = cluster.Dial(); in.err != nil {
		return in.err
	}
	if in.theirs, in.err = redis.Dial(); in.err != nil {
		return in.err
	}
	for db := range engine.Databases {
		in.ask(enginetest.Marks{}, "SELECT", strconv.Itoa(db))
		for _, key := range in.ask(enginetest.Marks{Unordered: true}, "KEYS", "*").Elems {
			in.key(string(key.Text))
		}
	}
	return errors.Join(in.err, in.theirs.Close())
}

func (in *inspection) key(key string) {
	var plain enginetest.Marks
	in.ask(enginetest.Marks{Approx: true}, "PEXPIRETIME", key)
	switch string(in.ask(plain, "TYPE", key).Text) {
	case "string":
		in.ask(plain, "GET", key)
	case "list":
		in.ask(plain, "LRANGE", key, "0", "-1")
	case "hash":
		in.ask(enginetest.Marks{Pairs: true}, "HGETALL", key)
	case "set":
		in.ask(enginetest.Marks{Unordered: true}, "SMEMBERS", key)
	case "zset":
		in.ask(plain, "ZRANGE", key, "0", "-1", "WITHSCORES")
	case "stream":
		in.ask(plain, "XRANGE", key, "-", "+")
	}
}

func (in *inspection) ask(marks enginetest.Marks, args ...string) resp.Value {
	if in.err != nil {
		return resp.Value{}
	}
	theirs, theirErr := enginetest.Do(in.theirs, args...)
	ours, ourErr := enginetest.Do(in.ours, args...)
	err := errors.Join(ourErr, theirErr)
	if err == nil && !enginetest.Equivalent(ours, theirs, marks, in.dialect) {
		err = mismatch(enginetest.Format(ours), enginetest.Format(theirs))
	}
	if err != nil {
		in.err = fmt.Errorf("# the data differs\n> %s\n%w", enginetest.FormatCommand(args), err)
	}
	return theirs
}
