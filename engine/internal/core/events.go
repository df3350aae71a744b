package core

import (
	"errors"
	"fmt"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// EventClass is a class of keyspace notification.
type EventClass int64

// The classes, in the order of eventLetters.
const (
	EventGeneric EventClass = 1 << iota
	EventString
	EventList
	EventSet
	EventHash
	EventSortedSet
	eventExpired
	eventEvicted
	EventStream
	EventModule
	eventNew
	eventsByKey
	eventsByName
	eventMiss

	eventsAll = eventNew - 1
)

const eventLetters = "g$lshzxetdnKEm"

var keyspaceEvents = &Setting{
	Name: "notify-keyspace-events", Summary: "Which keyspace events are published.", Parse: parseEventClasses,
}

func parseEventClasses(text string) (SettingValue, error) {
	var classes EventClass
	for _, letter := range []byte(text) {
		if i := strings.IndexByte(eventLetters, letter); i >= 0 {
			classes |= 1 << i
		} else if letter == 'A' {
			classes |= eventsAll
		} else {
			return SettingValue{}, errors.New("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")
		}
	}
	canonical, rest := "", classes
	if classes&eventsAll == eventsAll {
		canonical, rest = "A", classes&^eventsAll
	}
	for i := range len(eventLetters) {
		if rest&(1<<i) != 0 {
			canonical += eventLetters[i : i+1]
		}
	}
	return SettingValue{int64(classes), canonical}, nil
}

// Notify publishes a keyspace event, if its class is enabled.
func (c *Ctx) Notify(key []byte, class EventClass, event string) {
	if !c.anySubscriber() {
		return
	}
	enabled := EventClass(c.Setting(keyspaceEvents))
	if enabled&class == 0 {
		return
	}
	if c.ReadOnly {
		c.needsLog = true
		return
	}
	if enabled&eventsByKey != 0 {
		c.publishEvent(fmt.Appendf(nil, "__keyspace@%d__:%s", c.DB, key), nocopy.Bytes(event))
	}
	if enabled&eventsByName != 0 {
		c.publishEvent(fmt.Appendf(nil, "__keyevent@%d__:%s", c.DB, event), key)
	}
}

// maxEventSteps bounds the events of one operation, as the change that they report can no
// longer be refused. Those beyond it are not published.
const maxEventSteps = 300_000_000

func (c *Ctx) publishEvent(channel, message []byte) {
	const formatSteps = 8
	last := c.budget.steps
	mayGoOn := func() bool {
		c.work.eventSteps, last = c.work.eventSteps+c.budget.steps-last, c.budget.steps
		return c.work.eventSteps <= maxEventSteps || c.Level() == Level1
	}
	c.Charge(formatSteps)
	c.publish(Channel, channel, message, mayGoOn)
}
