//go:build interop

package upgrade

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/torture"
)

// nextRelease builds a stand-in for the release after this tree. Its feature level adds
// the command NEXTSET and the setting next-setting, lets STRLEN take a second argument,
// and limits APPEND to 16 bytes.
var nextRelease = sync.OnceValues(func() (string, error) {
	const family = `return core.Family{Group: "string", Commands: slices.Concat(`
	const appendTo = "func appendTo(c *core.Ctx, args [][]byte) error {"
	return cluster.Build("redoubt-next",
		cluster.Patch{File: "cmd/internal/cli/version.go", Old: "var release string", New: `var release = "next"`},
		cluster.Patch{File: "engine/internal/core/level.go", Old: "\n\n\tNewestLevel = ", New: "\n\tNextLevel\n\n\tNewestLevel = NextLevel // "},
		cluster.Patch{File: "engine/internal/strs/family.go", Old: family, New: `return core.Family{
			Settings: []*core.Setting{{Name: "next-setting", Level: core.NextLevel, Default: "0", Parse: core.IntSetting(0, 9)}},
			Group: "string", Commands: slices.Concat([]*core.Command{{
				Name: "nextset", Level: core.NextLevel, Arity: 3, Flags: quick, Keys: declare.Key("OW update"),
				Handler: func(c *core.Ctx, args [][]byte) error {
					c.Put(args[1], core.Entry{Str: string(args[2])})
					c.Out.OK()
					return nil
				},
			}}, `},
		cluster.Patch{File: "engine/internal/strs/family.go", Old: `Name: "strlen", Arity: 2,`, New: `Name: "strlen", Arity: -2,
			Revisions: []core.Revision{{Level: core.NextLevel, Undo: func(cmd *core.Command) { cmd.Arity = 2 }}},`},
		cluster.Patch{File: "engine/internal/strs/ranges.go", Old: appendTo, New: appendTo + `
			if s, _, _ := c.GetString(args[1]); c.Level() >= core.NextLevel && len(s)+len(args[2]) > 16 {
				return argv.ErrTooLong
			}`},
	)
})

// towardsNext runs test for an upgrade to nextRelease from this tree, and from each
// release, which may skip a level.
func towardsNext(t *testing.T, test func(*testing.T, torture.Builds)) {
	from := func(t *testing.T, old string, level int) {
		next, err := nextRelease()
		check(t, err)
		test(t, torture.Builds{Old: old, New: next, OldLevel: level, NewLevel: treeLevel + 1})
	}
	eachRelease(t, func(t *testing.T, b torture.Builds) { from(t, b.Old, b.OldLevel) })
	t.Run("this tree", func(t *testing.T) {
		t.Parallel()
		current, err := cluster.Binary()
		check(t, err)
		from(t, current, treeLevel)
	})
}

// A log that is replayed by newer rules loses the write on every node alike, so that no
// digest can tell. The test therefore reads the value.
func TestAnAcknowledgedWriteOutlivesALowerLimit(t *testing.T) {
	towardsNext(t, func(t *testing.T, b torture.Builds) {
		c := found(t, b.Old, b.Old, b.Old)
		nodes, want := c.Nodes(), ""
		appendThrough := func(n *cluster.Node) {
			tail := "more than the next release allows, through " + n.Name + ";"
			want += tail
			expect(t, n, fmt.Sprint(len(want)), "APPEND", "k", tail)
		}
		for _, n := range nodes {
			appendThrough(n)
			// Unlike a graceful stop, this cannot leave a snapshot to start from.
			n.Kill()
			n.Binary = b.New
			check(t, n.Start())
			check(t, c.AwaitService())
			expectEverywhere(t, c, want, "GET", "k")
		}
		check(t, torture.AwaitLevel(b.NewLevel, nodes...))
		check(t, contains(ask(t, nodes[0], "APPEND", "k", "x"), "-ERR string exceeds maximum allowed size"))

		cluster.Kill(nodes...)
		check(t, c.StartAll())
		for _, n := range nodes {
			check(t, contains(ask(t, n, "INFO", "raft"), "raft_snapshot_index:0\r\n"))
		}
		expectEverywhere(t, c, want, "GET", "k")

		for _, n := range nodes {
			expect(t, n, "OK", "SAVE")
			restart(t, c, n, b.New)
		}
		expectEverywhere(t, c, want, "GET", "k")
		check(t, torture.AwaitComparison(b.NewLevel, nodes...))
	})
}

func TestANewCommandWorksNowhereBeforeTheRaiseAndEverywhereAfter(t *testing.T) {
	towardsNext(t, func(t *testing.T, b torture.Builds) {
		c := found(t, b.New, b.New, b.Old)
		nodes := c.Nodes()
		holder, old := nodes[1], nodes[2]
		awaitStatus(t, c, b, needsUpgrade(t, old, b))
		for _, leader := range []*cluster.Node{old, nodes[0]} {
			lead(t, c, leader)
			refusedEverywhere(t, c, b)
		}
		check(t, torture.AwaitComparison(b.OldLevel, nodes...))

		restart(t, c, holder, b.New, b.HoldLevel())
		restart(t, c, old, b.New)
		awaitStatus(t, c, b, fmt.Sprintf("%s runs with --max-feature-level %d: start it without.", holder.Name, b.OldLevel))
		refusedEverywhere(t, c, b)

		// Once one node has run the command, none may refuse it, though it may not have applied the raise yet.
		restart(t, c, holder, b.New)
		check(t, cluster.Eventually(func() error {
			_, err := nodes[0].Do("NEXTSET", "k", "first")
			return err
		}))
		for _, n := range []*cluster.Node{old, holder, nodes[0]} {
			accepts(t, c, n)
		}
		check(t, torture.AwaitComparison(b.NewLevel, nodes...))
		awaitStatus(t, c, b)
	})
}

// storeOutcome is a script that calls the new command, and stores the error or else "ran".
const storeOutcome = `
	local reply = redis.pcall('NEXTSET', KEYS[1], ARGV[1])
	redis.call('SET', KEYS[2], reply.err or 'ran')
	return redis.call('GET', KEYS[2])`

// refusedEverywhere tries the new command and setting in every way, through every node.
func refusedEverywhere(t *testing.T, c *cluster.Cluster, b torture.Builds) {
	t.Helper()
	unfinished := fmt.Sprintf("needs feature level %d, but the cluster is at level %d: its upgrade is unfinished", b.NewLevel, b.OldLevel)
	for _, n := range c.Nodes() {
		noCommand, noArgument, noSetting := unfinished, unfinished, unfinished
		if n.Binary == b.Old {
			noCommand, noArgument, noSetting = "-ERR unknown command", "-ERR wrong number", "-ERR Unknown option"
		}
		check(t, contains(ask(t, n, "NEXTSET", "k", "v"), noCommand))
		check(t, contains(transact(t, n, "NEXTSET", "k", "v"), noCommand, "-EXECABORT"))
		check(t, contains(transact(t, n, "STRLEN", "k", "more"), noArgument, "-EXECABORT"))
		if listed := ask(t, n, "ACL", "CAT", "string"); strings.Contains(listed, "nextset") {
			t.Errorf("%s lists the new command: %s", n.Name, listed)
		}
		check(t, contains(ask(t, n, "ACL", "SETUSER", "user", "+nextset"), "-ERR", "Unknown command"))
		check(t, contains(ask(t, n, "EVAL", storeOutcome, "2", "k", "outcome:"+n.Name, "v"), "Unknown Redis command"))
		check(t, contains(ask(t, n, "CONFIG", "SET", "next-setting", "1"), noSetting))
		expect(t, n, "[]", "CONFIG", "GET", "next-setting")
		expect(t, n, "[]", "COMMAND", "LIST", "FILTERBY", "PATTERN", "nextset")
	}
	expectEverywhere(t, c, "0", "EXISTS", "k", "transaction")
	expectEverywhere(t, c, "[default]", "ACL", "USERS")
}

// accepts uses the new command and setting in every way, through one node.
func accepts(t *testing.T, c *cluster.Cluster, n *cluster.Node) {
	t.Helper()
	expect(t, n, "OK", "NEXTSET", "k", n.Name)
	expect(t, n, "[nextset]", "COMMAND", "LIST", "FILTERBY", "PATTERN", "nextset")
	expectEverywhere(t, c, n.Name, "GET", "k")
	check(t, contains(transact(t, n, "NEXTSET", "k", "queued"), "[OK OK]"))
	check(t, contains(transact(t, n, "STRLEN", "k", "more"), "[OK 6]"))
	check(t, contains(ask(t, n, "ACL", "CAT", "string"), "nextset"))
	expectEverywhere(t, c, "queued", "GET", "k")
	expect(t, n, "ran", "EVAL", storeOutcome, "2", "k", "outcome:"+n.Name, "scripted")
	expectEverywhere(t, c, "scripted", "GET", "k")
	expect(t, n, "OK", "ACL", "SETUSER", n.Name, "+nextset", "~*")
	expectEverywhere(t, c, "OK", "ACL", "DRYRUN", n.Name, "NEXTSET", "k", "v")
	number := strings.TrimPrefix(n.Name, "n")
	expect(t, n, "OK", "CONFIG", "SET", "next-setting", number)
	expectEverywhere(t, c, "[next-setting "+number+"]", "CONFIG", "GET", "next-setting")
}

// transact runs an old command and the given one in a transaction, and returns all replies as one text.
func transact(t *testing.T, n *cluster.Node, command ...string) string {
	t.Helper()
	conn, err := n.Dial()
	check(t, err)
	defer conn.Close()
	replies, err := conn.Pipeline([]string{"MULTI"}, []string{"SET", "transaction", "v"}, command, []string{"EXEC"})
	check(t, err)
	return fmt.Sprint(replies)
}
