package clients

import (
	"testing"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// connectAs returns a client whose user may run only the commands of rules.
func connectAs(t *testing.T, n *cluster.Node, user string, rules ...string) *client.Client {
	do(t, n, append([]string{"ACL", "SETUSER", user, "on", ">secret", "~*"}, rules...)...)
	c, err := client.New(client.Options{Addrs: []string{n.Addr}, Username: user, Password: "secret", Timeout: cluster.Patience})
	check(t, err)
	t.Cleanup(func() { check(t, c.Close()) })
	return c
}

func TestOneCategoryIsEnough(t *testing.T) {
	t.Parallel()
	ctx, n := t.Context(), oneNode(t)
	lock, err := connectAs(t, n, "locker", "+@lock").Lock(ctx, "k", longTTL())
	check(t, err)
	check(t, lock.Unlock(ctx))

	config := connectAs(t, n, "configurer", "+@config").Config("app")
	set(t, config, "a", "1")
	updates := watch(t, config, "")
	wantUpdate(t, updates, "reset a=1")
	set(t, config, "a", "2")
	wantUpdate(t, updates, "a=2")
	if log := do(t, n, "ACL", "LOG"); len(log.Elems) > 0 {
		t.Errorf("the client was refused something: %v", log)
	}
}
