package core

import "strings"

// prefixesOf visits the members of an ordered set that text begins with, longest first, and
// passes over the others in runs. floor returns the set's last member that is not above its argument.
func (c *Ctx) prefixesOf(text string, floor func(string) (string, bool), visit func(prefix string)) {
	for {
		c.Charge(LookupSteps + int64(len(text)/BytesPerStep))
		member, found := floor(text)
		if !found {
			return
		}
		if !strings.HasPrefix(text, member) {
			shared := 0
			for member[shared] == text[shared] { // member is lower and no prefix, so they part before either ends
				shared++
			}
			c.Charge(int64(shared / GlobStepsPerWork))
			text = text[:shared]
			continue
		}
		visit(member)
		if member == "" {
			return
		}
		text = text[:len(member)-1]
	}
}
