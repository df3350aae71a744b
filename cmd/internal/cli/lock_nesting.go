package cli

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
)

// enclosingLocks returns the grants that this process runs under, as TOKEN-PERMITS by
// the lock's name. They are passed down in the form of a URL's query.
func enclosingLocks() url.Values {
	held, _ := url.ParseQuery(os.Getenv(locksHeldVariable)) // it keeps the parts that are sound
	// An enclosing redoubt of the first release sets only these two.
	if name := os.Getenv(lockNameVariable); name != "" && !held.Has(name) {
		held.Add(name, os.Getenv(lockTokenVariable))
	}
	return held
}

func (o *lockOptions) environment(name string, token int64) []string {
	held := enclosingLocks()
	held.Add(name, fmt.Sprint(token, "-", o.lock.Permits))
	return append(os.Environ(), lockNameVariable+"="+name, fmt.Sprint(lockTokenVariable, "=", token), locksHeldVariable+"="+held.Encode())
}

// waitsForAncestor reports whether waiting for the lock could be a deadlock: this process
// runs under it, and it is not a semaphore with a permit that others will give back.
func (o *lockOptions) waitsForAncestor(ctx context.Context, c *client.Client, name string) bool {
	permitsLeft := o.lock.Permits
	for _, grant := range enclosingLocks()[name] {
		token, permits, known := strings.Cut(grant, "-")
		// Only a clear answer rules a grant out, such as one from another cluster.
		err := c.Do(ctx, "LOCK.GUARD", name, token).Err()
		if redis.HasErrorPrefix(err, "NOTHELD") || token == "" {
			continue
		}
		permitsLeft--
		if permitsLeft <= 0 || known && permits != strconv.Itoa(o.lock.Permits) {
			return true
		}
	}
	return false
}
