package simulation

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
)

// subscribeAt returns a connection to m that follows the store app after a revision.
func (s script) subscribeAt(m *machine, after string) *cluster.Conn {
	conn := m.connect().conn
	reply, err := conn.Do("CFG.SUBSCRIBE", "app", after)
	s.require(reply.String() == "[cfg.subscribe app 1]", "%s answered CFG.SUBSCRIBE with %v, %v", m, reply, err)
	return conn
}

// expectPush reads the next message that is no progress notice, which must come within the limit and begin as wanted.
func (s script) expectPush(conn *cluster.Conn, limit time.Duration, want string) {
	for began := time.Now(); ; {
		message, err := conn.Receive()
		s.require(err == nil && time.Since(began) <= limit, "after %v comes %v, %v; want %s", time.Since(began), message, err, want)
		if !strings.HasPrefix(message.String(), "[cfg.progress") {
			s.require(strings.HasPrefix(message.String(), want), "the subscriber got %v, want %s", message, want)
			return
		}
	}
}

func pushOf(revision, value string) string {
	return fmt.Sprintf("[cfg.changes app 1 %s [[%[1]s set p %s]]]", revision, value)
}

func TestASubscriberOfAFollowerHearsAtOnceAndThroughAFailover(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		conn := s.subscribeAt(s.followers[0], "0")
		defer conn.Close()
		for _, value := range []string{"a", "b", "c"} {
			s.sleep(330 * time.Millisecond)
			s.expectPush(conn, 10*time.Millisecond, pushOf(s.lead.do("CFG.SET", "app", "p", value).Text, value))
		}
		s.stop(s.lead)
		s.expectPush(conn, 10*time.Millisecond, pushOf(s.followers[1].do("CFG.SET", "app", "p", "d").Text, "d"))
	})
}

func TestALaggingFollowerCatchesUpBeforeItSubscribes(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		behind := s.followers[0]
		s.links(only(s.lead), only(behind), simnet.Link{BytesPerSecond: 200_000})
		s.expect(s.lead, time.Second, "OK", large(100_000)...)
		listed := s.lead.do("CFG.SET", "app", "p", "old").Text
		s.require(s.status(behind).AppliedIndex < s.status(s.lead).AppliedIndex, "it does not lag")
		conn := s.subscribeAt(behind, listed)
		defer conn.Close()
		s.expectPush(conn, time.Second, pushOf(s.lead.do("CFG.SET", "app", "p", "new").Text, "new"))
	})
}

func TestASubscriptionOutlivesACatchUpBySnapshot(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		behind := s.followers[0]
		node, conn := ask(s.world, behind.node), s.subscribeAt(behind, "0")
		defer conn.Close()
		reconnect := s.links(only(s.lead), only(behind), simnet.Link{Refused: true, ResetChance: 1})
		missed := s.lead.do("CFG.SET", "app", "p", "missed").Text
		before := s.status(s.lead).LastIndex
		s.sleep(1600 * time.Millisecond) // until the leader keeps no log for it
		s.compactLog(s.lead)
		s.require(s.status(behind).LastIndex < before, "it has had the change")
		reconnect()
		s.expectPush(conn, time.Second, pushOf(missed, "missed"))
		s.require(node.Metrics().SnapshotsLoaded > 0, "it has needed no snapshot")
		s.expectPush(conn, time.Second, pushOf(s.lead.do("CFG.SET", "app", "p", "next").Text, "next"))
	})
}

func TestSubscribingWaitsForTheUpgrade(t *testing.T) {
	play(t, setup{founders: 3, heldLevel: 1}, func(s script) {
		conn := s.lead.connect().conn
		defer conn.Close()
		for _, command := range [][]string{{"CFG.SUBSCRIBE", "app", "0"}, {"CFG.UNSUBSCRIBE"}} {
			reply, err := conn.Do(command...)
			s.require(reply.Is("ERR") && strings.Contains(reply.Text, "needs feature level 2"), "%s gives %v, %v", command[0], reply, err)
		}
	})
}

func TestASubscriberOfANodeThatIsCutOffIsTold(t *testing.T) {
	play(t, setup{founders: 3}, func(s script) {
		conn := s.subscribeAt(s.lead, "0")
		defer conn.Close()
		s.links(only(s.lead), s.followers, simnet.Link{Cut: true})
		s.links(s.followers, only(s.lead), simnet.Link{Cut: true})
		s.expectPush(conn, answerTime, "[cfg.ended app 1 UNAVAILABLE")
	})
}

func TestASubscriberOfADivergedNodeListsAgain(t *testing.T) {
	playWithStrays(t, 3, func(s script) {
		odd := s.followers[0]
		conn := s.subscribeAt(odd, "0")
		defer conn.Close()
		allowHealing := s.keepFromHealing(odd)
		s.corrupt(odd, 1)
		s.expectPush(conn, checkTime, "[cfg.ended app 1 COMPACTED")
		s.expect(odd, answerTime, "-UNAVAILABLE", "CFG.SUBSCRIBE", "app", "0")
		allowHealing()
		s.expectHealed(2*time.Minute, odd)
		s.expect(odd, answerTime, "[cfg.subscribe", "CFG.SUBSCRIBE", "app", "0")
	})
}
