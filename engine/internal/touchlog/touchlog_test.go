package touchlog

import (
	"strconv"
	"sync"
	"testing"
)

func TestConcurrentReadsAreCountedUntilTaken(t *testing.T) {
	var log Log
	var readers sync.WaitGroup
	for range 8 {
		readers.Go(func() { log.Add(3, []byte("key")) })
	}
	readers.Wait()
	taken := log.Take()
	if n := *taken[3]["key"]; n != 8 || log.Count(3, []byte("key")) != 0 {
		t.Errorf("took %d reads and left %d, want 8 and 0", n, log.Count(3, []byte("key")))
	}
}

func TestAFullLogCountsOnlyTheKeysThatItHas(t *testing.T) {
	var log Log
	for i := range maxKeys + 1 {
		log.Add(0, []byte(strconv.Itoa(i)))
	}
	log.Add(0, []byte("0"))
	if log.Count(0, []byte("0")) != 2 || len(log.Take()[0]) != maxKeys {
		t.Error("a full log took a new key, or stopped counting an old one")
	}
	log.Add(0, make([]byte, maxBytes+1))
	if len(log.Take()[0]) != 0 {
		t.Error("the log took a key above its limit of bytes")
	}
}
