package limits

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

var seed = flag.Uint64("seed", 1, "the seed from which calls are drawn")

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fill returns the commands that make a key of each kind with that many members, under the
// names that the templates use, and as many plain keys.
func fill(members int) (commands [][]string) {
	add := func(format string, args ...any) {
		commands = append(commands, strings.Fields(fmt.Sprintf(format, args...)))
	}
	inBatches := func(prefix string, member func(i int) string) {
		const batch = 1000
		for first := 0; first < members; first += batch {
			var words []string
			for i := first; i < min(first+batch, members); i++ {
				words = append(words, member(i))
			}
			add("%s %s", strings.ReplaceAll(prefix, "#", strconv.Itoa(len(words))), strings.Join(words, " "))
		}
	}
	numbered := func(format string) func(int) string {
		return func(i int) string { return strings.ReplaceAll(format, "#", strconv.Itoa(i)) }
	}
	add("SET str1 %s", strings.Repeat("0123456789", members))
	add("SETBIT str2 %d 1", 80*members)
	add("MSET str3 12 text %s", strings.Repeat("ab", min(members, 1000)))
	inBatches("MSET", numbered("k# #"))
	inBatches("RPUSH list1", func(i int) string { return strconv.Itoa(i * 7919 % members) })
	inBatches("RPUSH list2", numbered("m#"))
	inBatches("HSET hash1", numbered("f# #"))
	inBatches("HSET hash2", numbered("f# v"))
	inBatches("HEXPIRE hash2 100000 FIELDS #", numbered("f#"))
	inBatches("SADD set1", numbered("#"))
	inBatches("SADD set2", numbered("m#"))
	inBatches("ZADD zset1", numbered("#.5 m#"))
	inBatches("GEOADD zset2", func(i int) string { return fmt.Sprintf("13.%03d 38.%03d p%d", i%997, i%991, i) })
	inBatches("PFADD hll1", numbered("e#"))
	inBatches("BF.MADD bloom1", numbered("i#"))
	for _, small := range []string{"RPUSH list3 a b", "HSET hash3 a 1", "SADD set3 a m1", "ZADD zset3 1 a", "PFADD hll2 a", "XADD stream3 1-1 f v", "XADD stream2 1-1 f v"} {
		add("%s", small)
	}
	for i := range members {
		add("XADD stream1 %d-1 f v", i+1)
	}
	add("XGROUP CREATE stream1 g1 0")
	add("XGROUP CREATE stream1 g2 0")
	add("XREADGROUP GROUP g1 ann STREAMS stream1 >")
	for i := range members / 5 {
		add("XGROUP CREATECONSUMER stream1 g1 c%d", i)
		add("XGROUP CREATE stream2 group%d 0", i)
		add("CFG.SET config1 p%d v", i)
		if i%10 == 0 {
			add("LOCK.ACQUIRE lock1 holder%d 100000000 SHARED", i)
		}
	}
	// Only a script knows the lease's ID.
	return append(commands, []string{"EVAL", `local id = redis.call('lease.grant', 'lease1', 100000000)
		for i = 1, ARGV[1] do
			redis.call('cfg.set', 'config2', 'p' .. i, 'v', 'lease', 'lease1', id)
			redis.call('cfg.set', 'config2', 'p', 'v')
		end`, "0", strconv.Itoa(members / 10)})
}

// costlyCalls returns those of testdata/costly.txt.
func costlyCalls(t testing.TB) (calls [][]string) {
	text, err := os.ReadFile("testdata/costly.txt")
	check(t, err)
	for line := range strings.Lines(string(text)) {
		if line[0] == '#' {
			continue
		}
		var args []string
		for word := range strings.FieldsSeq(line) {
			before, after, _ := strings.Cut(word, "*")
			if times, err := strconv.Atoi(after); err == nil {
				args = append(args, slices.Repeat([]string{before}, times)...)
			} else {
				args = append(args, word)
			}
		}
		calls = append(calls, args)
	}
	return calls
}

// drawnCalls returns up to perCommand calls of every command that has a template.
func drawnCalls(t testing.TB, r *rand.Rand, perCommand int) (calls [][]string) {
	templates, err := enginetest.LoadTemplates("../../engine/testdata")
	check(t, err)
	table, drawn := engine.NewTable(), map[string]int{}
	for range 2 * perCommand {
		steps := templates.Samples(r)
		r.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
		for _, step := range steps {
			if cmd, err := table.Lookup(enginetest.Bytes(step.Args)); err == nil && drawn[cmd.FullName] < perCommand {
				drawn[cmd.FullName]++
				calls = append(calls, step.Args)
			}
		}
	}
	return calls
}

// inflate makes one of a call's numbers huge, or repeats its last argument.
func inflate(r *rand.Rand, args []string) []string {
	var numbers []int
	for i, arg := range args {
		if _, err := strconv.Atoi(arg); err == nil {
			numbers = append(numbers, i)
		}
	}
	if len(numbers) == 0 || r.IntN(4) == 0 {
		return slices.Concat(args, slices.Repeat(args[len(args)-1:], 200))
	}
	huge := []string{"-1", "1000000", "100000000", "-100000000", "536870000", "4294967295"}
	args = slices.Clone(args)
	args[numbers[r.IntN(len(numbers))]] = huge[r.IntN(len(huge))]
	return args
}
