package simulation

import (
	"cmp"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
	"strings"
	"testing"
	"time"
)

// quick is the time for a command that waits for no election and no timeout.
const quick = 100 * time.Millisecond

// playSharded is play on three nodes with three shards, whose leaders have been spread.
func playSharded(t *testing.T, steps func(script)) {
	play(t, setup{founders: 3, shards: 3}, func(s script) {
		s.sleep(10 * time.Second)
		steps(s)
	})
}

func (s script) cutGroup(number int, victims ...*machine) (end func()) {
	return s.start(func() func() { return s.groups[number].cutOff(victims...) })
}

// session is a connection that a script keeps.
type session struct {
	script
	client *client
}

func (s script) session(m *machine) session { return session{s, m.connect()} }

// expect pipelines commands, split at spaces, in which "@n" stands for a hash tag of shard n.
// Each is followed by " -> " and how its reply must begin.
func (s session) expect(limit time.Duration, steps ...string) {
	if s.client == nil { // the round has failed
		return
	}
	var commands [][]string
	var wanted []string
	for _, step := range steps {
		command, want, _ := strings.Cut(s.tagged(step), " -> ")
		commands, wanted = append(commands, strings.Fields(command)), append(wanted, want)
	}
	began := time.Now()
	for i, r := range s.client.exchange(commands...) {
		s.require(r.Kind != 0 && strings.HasPrefix(r.String(), wanted[i]), "%s answered %q with %v, want %q", s.client.name, commands[i], r, wanted[i])
	}
	s.require(time.Since(began) <= limit, "%s took %v for %q, want at most %v", s.client.name, time.Since(began), steps, limit)
}

func (s script) tagged(text string) string {
	return strings.NewReplacer("@1", s.groups[1].tag, "@2", s.groups[2].tag, "@3", s.groups[3].tag).Replace(text)
}

func (s session) expectPush(want string) {
	s.client.conn.Timeout = quick
	r, err := s.client.conn.Receive()
	s.require(err == nil && r.String() == s.tagged(want), "%s sent %v (%v), want %s", s.client.name, r, err, s.tagged(want))
}

// block sends a command without waiting for its reply.
func (s session) block(command string) {
	err := s.client.conn.Send(strings.Fields(s.tagged(command)))
	s.require(err == nil, "cannot send %q: %v", command, err)
	s.sleep(quick)
}

func TestAShardWithoutAQuorumFailsOnlyItsOwnKeys(t *testing.T) {
	playSharded(t, func(s script) {
		members := s.machines[:3]
		waiter, watcher, subscriber := s.session(members[0]), s.session(members[1]), s.session(members[2])
		waiter.block("BLPOP @1queue 0")
		watcher.expect(quick, "WATCH @3watched -> OK")
		subscriber.expect(quick, "SUBSCRIBE news -> [subscribe")

		heal := s.cutGroup(2, members...)
		for range 3 {
			for _, m := range members {
				c := s.session(m)
				c.expect(quick, "SET @1k a -> OK", "SET @3k b -> OK", "GET @1k -> a", "PUBLISH unheard x -> 0")
				c.expect(2*answerTime, "SET @1k c -> OK", "SET @2k d -> -UN", "SET @3k e -> OK", "GET @2k -> -UNAVAILABLE", "GET @1k -> c")
				c.expect(answerTime, "DBSIZE -> -UNAVAILABLE")
			}
		}
		c := s.session(members[1])
		c.expect(quick, "RPUSH @1queue x -> 1", "PUBLISH news y -> 1")
		waiter.expectPush("[@1queue x]")
		subscriber.expectPush("[message news y]")
		watcher.expect(quick, "MULTI -> OK", "SET @3watched x -> QUEUED", "EXEC -> [OK]")

		heal()
		s.sleep(5 * time.Second)
		c.expect(quick, "SET @2k f -> OK", "GET @2k -> f")
	})
}

func TestALongPipelineAcrossShardsIsAnsweredAsItGoes(t *testing.T) {
	playSharded(t, func(s script) {
		c := s.session(s.machines[0])
		var commands [][]string
		for i := range 2000 {
			commands = append(commands, []string{"INCR", s.groups[1+i%3].tag + "n"})
		}
		began := time.Now()
		s.require(c.client.conn.Send(commands...) == nil, "cannot send the pipeline")
		var first time.Duration
		for range commands {
			_, err := c.client.conn.Receive()
			s.require(err == nil, "no reply: %v", err)
			first = cmp.Or(first, time.Since(began))
		}
		s.require(first < time.Since(began)/10, "the first reply took %v, and all %v", first, time.Since(began))
	})
}

func TestShardsAreFlushedOverLongLinks(t *testing.T) {
	playSharded(t, func(s script) {
		s.session(s.machines[0]).expect(quick, "SET @1k a -> OK", "SET @2k b -> OK")
		for i, m := range s.machines[:3] {
			s.links(only(m), only(s.machines[(i+1)%3], s.machines[(i+2)%3]), simnet.Link{Delay: 100 * time.Millisecond})
		}
		s.sleep(10 * time.Second)
		for _, m := range s.machines[:3] {
			s.session(m).expect(3200*time.Millisecond, "FLUSHALL -> OK") // one attempt takes 13 round trips
			s.sleep(5 * time.Second)
		}
		s.session(s.machines[0]).expect(commandTimeout, "DBSIZE -> 0")
	})
}

// A barrier that cannot hold every shard must not keep the others from serving.
func TestABackupOrAFlushFailsWholeWhileAShardHasNoQuorum(t *testing.T) {
	playSharded(t, func(s script) {
		members := s.machines[:3]
		c := s.session(members[0])
		c.expect(quick, "SET @1k a -> OK", "SET @2k b -> OK", "SET @3k c -> OK")
		heal := s.cutGroup(2, members...)
		s.sleep(2 * commandTimeout)
		c.expect(answerTime, "FLUSHALL -> -UNAVAILABLE")
		c.expect(quick, "SET @1other x -> OK", "SET @3other x -> OK")
		c.expect(answerTime, "REPLCONF rdb-only 1 -> OK", "SYNC -> -UNAVAILABLE")
		c = s.session(members[1])
		c.expect(quick, "SET @1other y -> OK", "SET @3other y -> OK")
		heal()
		s.sleep(time.Minute)
		c.expect(quick, "GET @1k -> a", "GET @2k -> b", "GET @3k -> c")
	})
}

func TestKeyedCommandsGoOnWhileGroupZeroHasNoQuorum(t *testing.T) {
	playSharded(t, func(s script) {
		members := s.machines[:3]
		const library = "#!lua name=l\nredis.register_function('put', function(keys) return redis.call('SET', keys[1], 'f') end)"
		s.expect(members[0], time.Second, "l", "FUNCTION", "LOAD", library)
		s.expect(members[0], time.Second, "OK", "ACL", "SETUSER", "ann", "on", ">secret", "~*", "&*", "+@all")
		sha := members[0].do("SCRIPT", "LOAD", "return(redis.call('STRLEN',KEYS[1]))").Text
		var sessions []session
		for _, m := range members {
			sessions = append(sessions, s.session(m))
			sessions[m.index].expect(quick, "AUTH ann secret -> OK")
		}
		waiter := s.session(members[0])
		waiter.block("BLPOP @2queue 0")

		heal := s.cutGroup(0, members...)
		s.sleep(promptBound)
		sessions[0].expect(answerTime, "PUBLISH news x -> -UN")
		sessions[1].expect(quick, "RPUSH @2queue x -> 1")
		waiter.expectPush("[@2queue x]")
		useEveryShard := func(c session) {
			for _, shard := range []string{"@1", "@2", "@3"} {
				for _, steps := range [][]string{
					{"SET @k v PX 60000 -> OK", "GET @k -> v"},
					{"WATCH @k -> OK", "MULTI -> OK", "DEL @k -> QUEUED", "EXEC -> [1]"},
					{"FCALL put 1 @k -> OK", "EVALSHA " + sha + " 1 @k -> 1", "EVAL return(redis.call('GET',KEYS[1])) 1 @k -> f"},
					{"LOCK.ACQUIRE @lock me 60000 -> ", "LOCK.RELEASE @lock me -> 1"},
				} {
					for i := range steps {
						steps[i] = strings.ReplaceAll(steps[i], "@", shard)
					}
					c.expect(quick, steps...)
				}
			}
		}
		for _, c := range sessions {
			useEveryShard(c)
		}

		// Nor does a shard need group 0 to replace its leader.
		lost := ask(s.world, s.groups[1].leader)
		restart := s.stop(lost)
		s.sleep(2 * time.Second)
		for _, m := range s.others(lost)[:2] {
			useEveryShard(sessions[m.index])
		}
		restart()
		heal()
		s.verify()
	})
}

// This round is short, so that TestTheShardedWorkloadsFindEachPlantedBug can run it for every bug.
// A node that is cut off in one shard for less than the command timeout is late there, and only there.
func TestTheShardedWorkloadsThroughCutsAndAFailover(t *testing.T) {
	t.Parallel()
	simulate(t, setup{founders: 3, shards: 3, snapshotEntries: 100}, func(w *world) {
		s := script{world: w}
		for i := range 12 {
			heal := s.cutGroup(1+i%3, w.machines[i/3%3])
			w.sleep(1500 * time.Millisecond)
			heal()
			w.sleep(500 * time.Millisecond)
		}
		for _, m := range w.machines[:3] {
			restart := s.stop(m)
			w.sleep(2 * time.Second)
			restart()
			w.sleep(2 * time.Second)
		}
		w.verify()
		w.checkCoordination()
	})
}

// plantedShardBugs break what the workloads across shards check.
var plantedShardBugs = []undoneFix{
	{"SHARDS_SIDE_BY_SIDE", "order: .* ahead of an earlier one", [][3]string{
		{"api/internal/pipeline/pipeline.go", "p.config.SideBySide && ", "(p.config.SideBySide || AWAKE && how.Route == engine.Logged) && "},
	}},
	// Each shard is up to date when its turn comes, so only the instant is wrong.
	{"BACKUP_SHARD_BY_SHARD", "backup: .* not of one instant", [][3]string{{
		"api/internal/barrier/coordinator.go", "	var whole *fsm.View\n", `	var whole *fsm.View
		if AWAKE {
			var views []*fsm.View
			for _, group := range g {
				if err := group.CatchUp(arrival); err != nil { return nil, err }
				views = append(views, group.FSM().Freeze())
			}
			return fsm.JoinViews(views), nil
		}
		`,
	}}},
}

func TestTheShardedWorkloadsFindEachPlantedBug(t *testing.T) {
	for _, planted := range plantedShardBugs {
		t.Run(string(planted.bug), func(t *testing.T) { planted.expectToFail(t, "^TestTheShardedWorkloadsThroughCutsAndAFailover$") })
	}
}
