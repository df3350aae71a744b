package clients

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func administer(t *testing.T, n *cluster.Node, args ...string) {
	t.Helper()
	program, err := cluster.Binary()
	check(t, err)
	out, err := exec.CommandContext(t.Context(), program, append(args, "--addr", n.Addr)...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", args, err, out)
	}
}

func TestRegistrationComesBackAfterARestore(t *testing.T) {
	atBothLevels(t, func(t *testing.T, n *cluster.Node) {
		config, backup := connect(t, n).Config("app"), filepath.Join(t.TempDir(), "backup.rdb")
		set(t, config, "replaced", "stale")
		registrations := []*client.Registration{mustRegister(t, config, "saved", "here", time.Hour)}
		administer(t, n, "backup", backup)
		for _, path := range []string{"replaced", "missing"} {
			registrations = append(registrations, mustRegister(t, config, path, "here", time.Hour))
		}
		last := set(t, config, "last", "1")
		administer(t, n, "restore", "--yes", backup)
		for _, path := range []string{"saved", "replaced", "missing"} {
			if e := awaitEntry(t, config, path, last); e.Value != "here" {
				t.Fatalf("the entry is %v", e)
			}
		}
		for _, registration := range registrations {
			check(t, registration.Close(t.Context()))
		}
	})
}

func TestRegistrationWithANewLeaseLeavesASuccessorsEntry(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	r, config := startRelay(t, n), connect(t, n).Config("app")
	_, err := r.connect(t).Config("app").Register(t.Context(), "me", "old", client.RegisterOptions{TTL: 2 * time.Second, LeaseKey: "lease"})
	check(t, err)
	revision := set(t, config, "me", "new")
	do(t, n, "DEL", "lease")
	eventually(t, "it has a new lease", func() bool { return exists(t, n, "lease") })
	renewals := r.count("LEASE.RENEW")
	eventually(t, "that is renewed", func() bool { return r.count("LEASE.RENEW") > renewals+1 })
	if e := awaitEntry(t, config, "me", 0); e.Revision != revision {
		t.Fatalf("the entry is %v", e)
	}
	check(t, config.Delete(t.Context(), "me"))
	awaitEntry(t, config, "me", revision)
}

func TestRegistrationDoesNotRenewADeadSuccessorsEntry(t *testing.T) {
	t.Parallel()
	n := levelOneNode(t)
	config := connect(t, n).Config("app")
	mustRegister(t, config, "me", "alive", 5*time.Second)
	revision := do(t, n, "CFG.SET", "app", "me", "dead", "PX", "2000").Int()
	wantText(t, fmt.Sprint(awaitEntry(t, config, "me", revision)), "alive")
}
