package fsm

import (
	"testing"
	"testing/synctest"
)

func TestOneLargeLoanAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const working = 100 * 2 * maxSlowReads
		gate := NewWorking().largeEntry
		first, second := newLargeLoan(gate, working), newLargeLoan(gate, working)
		first.borrow(101)
		first.borrow(working)
		second.borrow(100)
		go second.borrow(101)
		synctest.Wait()
		if second.held {
			t.Fatal("two large loans are out")
		}
		first.repay()
		synctest.Wait()
		if !second.held {
			t.Error("the second still waits")
		}
	})
}
