package budget

import "bytes"

// Block is a text that several accounts hold. The budget counts it once, but each of them
// is as large as if it were its own.
type Block struct {
	Text    []byte
	holders int // accounts
}

// NewBlock returns a copy of text, which the account holds once, or nil if Demand fails.
func (a *Account) NewBlock(text []byte) *Block {
	if !a.Demand(len(text)) {
		return nil
	}
	block := &Block{Text: bytes.Clone(text)}
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.add(-int64(len(text)))
	a.hold(block)
	return block
}

// Hold has the account hold block once more.
func (a *Account) Hold(block *Block) {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.hold(block)
}

func (a *Account) hold(block *Block) {
	if a.closed.Load() {
		return
	}
	if a.blocks == nil {
		a.blocks = map[*Block]int{}
	}
	a.blocks[block]++
	if a.blocks[block] > 1 {
		return
	}
	a.blockBytes += int64(len(block.Text))
	block.holders++
	if block.holders == 1 {
		a.budget.draw(int64(len(block.Text)))
	}
}

// Drop undoes one Hold.
func (a *Account) Drop(block *Block) {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	if times := a.blocks[block]; times > 1 {
		a.blocks[block]--
	} else if times == 1 {
		a.forget(block)
	}
}

func (a *Account) forget(block *Block) {
	delete(a.blocks, block)
	a.blockBytes -= int64(len(block.Text))
	block.holders--
	if block.holders == 0 {
		a.budget.draw(-int64(len(block.Text)))
	}
}
