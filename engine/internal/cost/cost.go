// Package cost is the price list of the engine: work in steps, and memory in accounted bytes.
//
// Prices decide which commands are refused, so they are replicated behaviour. They depend on
// their arguments alone, never on the machine, and changing one takes a new feature level.
package cost

import "math/bits"

// Prices in steps. A step is about one instruction of a script.
const (
	// BytesPerStep is how much is copied, compared or hashed in a step.
	BytesPerStep = 64
	// PackedSteps is for passing an element in a packed or ordered run.
	PackedSteps = 1
	// ScanSteps is for passing an element of a large table.
	ScanSteps = 2
	// LookupSteps is for finding, adding or removing one in a large table or tree.
	LookupSteps = 8

	// GlobStepsPerWork is how many of the glob matcher's steps make one of these.
	GlobStepsPerWork      = 4
	quickGlobStepsPerWork = 32
)

// KeySteps is the price of looking up a key or name of that length.
func KeySteps(length int) int64 { return LookupSteps + int64(length/BytesPerStep) }

// DescentSteps is the price of one descent of a tree, or binary search, over n elements.
func DescentSteps(n int) int64 {
	const cachedLevels, missSteps = 10, 3
	levels := bits.Len(uint(n))
	return int64(levels + missSteps*max(levels-cachedLevels, 0))
}

// SearchSteps is DescentSteps for a key of that length, which may be compared at each level.
func SearchSteps(n, keyBytes int) int64 {
	return DescentSteps(n) + int64(bits.Len(uint(n)))*int64(keyBytes/(2*BytesPerStep))
}

// SortSteps is the price of sorting n elements whose texts have that many bytes in all.
// Counting the comparisons would not do, as they differ between versions of Go.
func SortSteps(n int, textBytes int64) int64 {
	return int64(n)*DescentSteps(n) + int64(bits.Len(uint(n)))*(textBytes/(2*BytesPerStep))
}

// MatchSteps returns the price of what glob.Measured has counted.
func MatchSteps(steps, quick int) int64 {
	return 1 + int64((steps-quick)/GlobStepsPerWork+quick/quickGlobStepsPerWork)
}

// Allocated estimates the heap taken by an allocation of n bytes.
func Allocated(n int) int64 { return int64(n+n/16+7) &^ 7 }
