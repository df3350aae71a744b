// Package geo holds the GEO commands. A place is a member of a sorted set whose
// score is a 52-bit geohash: 26 bits each of longitude and latitude, interleaved,
// so that every cell of a coarser grid is one interval of scores.
//
// Scores, distances and the order of unsorted results are Redis's, which fixes
// the order of the arithmetic too. They are the same on every CPU: trigonometry
// comes from fmath, and a product that feeds a sum is converted, so that the two
// are not fused. The package has no state of its own.
package geo

import "math"

const (
	maxLongitude = 180
	maxLatitude  = 85.05112878 // where the Mercator map is square
	poleLatitude = 90
	finestLevel  = 26
)

// point is a position in degrees.
type point struct{ lon, lat float64 }

// cell is a column and a row in a grid of 2^level by 2^level. The very edge of
// the map lies one beyond the last.
type cell struct {
	x, y  uint32
	level int
}

// cellAt returns the cell around p, in a grid that reaches to ±latLimit.
func cellAt(p point, level int, latLimit float64) cell {
	index := func(degrees, limit float64) uint32 {
		return uint32((degrees + limit) / (limit + limit) * float64(uint32(1)<<level))
	}
	return cell{index(p.lon, maxLongitude), index(p.lat, latLimit), level}
}

// corner returns the south-west corner of the cell dx and dy away, without wrapping.
func (c cell) corner(dx, dy uint32) point {
	degrees := func(index uint32, limit float64) float64 {
		return float64(float64(index)/float64(uint32(1)<<c.level)*(limit+limit)) - limit
	}
	return point{degrees(c.x+dx, maxLongitude), degrees(c.y+dy, maxLatitude)}
}

func (c cell) southWest() point { return c.corner(0, 0) }
func (c cell) northEast() point { return c.corner(1, 1) }

// neighbour returns the cell dx to the east and dy to the north, wrapping around.
func (c cell) neighbour(dx, dy int) cell {
	move := func(index uint32, by int) uint32 {
		if by == 0 {
			return index
		}
		return (index + uint32(by)) & (1<<c.level - 1)
	}
	return cell{move(c.x, dx), move(c.y, dy), c.level}
}

func (c cell) hash() uint64 { return spread(c.x)<<1 | spread(c.y) }

// scores returns the lowest score in the cell, and the lowest after it.
func (c cell) scores() (low, high float64) {
	shift := 2 * (finestLevel - c.level)
	return float64(c.hash() << shift), float64((c.hash() + 1) << shift)
}

func scoreOf(p point) float64 { return float64(cellAt(p, finestLevel, maxLatitude).hash()) }

// pointOf returns the middle of the cell that a score names. Any score gives a
// point on the map, since ZADD can store any.
func pointOf(score float64) point {
	hash := hashOf(score)
	c := cell{gather(hash >> 1), gather(hash), finestLevel}
	low, high := c.southWest(), c.northEast()
	return point{min((low.lon+high.lon)/2, maxLongitude), min((low.lat+high.lat)/2, maxLatitude)}
}

// hashOf converts a score to an integer. CPUs differ on numbers out of range;
// this does what Redis does on x86-64.
func hashOf(score float64) uint64 {
	switch {
	case score >= 1<<64:
		return 0
	case score >= 0:
		return uint64(score)
	}
	return uint64(int64(max(score, math.MinInt64)))
}

// spread moves bit i to bit 2i.
func spread(v uint32) uint64 {
	x := uint64(v)
	x = (x | x<<16) & 0x0000ffff0000ffff
	x = (x | x<<8) & 0x00ff00ff00ff00ff
	x = (x | x<<4) & 0x0f0f0f0f0f0f0f0f
	x = (x | x<<2) & 0x3333333333333333
	return (x | x<<1) & 0x5555555555555555
}

// gather moves bit 2i to bit i.
func gather(x uint64) uint32 {
	x &= 0x5555555555555555
	x = (x | x>>1) & 0x3333333333333333
	x = (x | x>>2) & 0x0f0f0f0f0f0f0f0f
	x = (x | x>>4) & 0x00ff00ff00ff00ff
	x = (x | x>>8) & 0x0000ffff0000ffff
	return uint32(x | x>>16)
}

// geohashText returns the standard geohash of p, whose grid reaches the poles.
// Redis pads its ten characters with a zero.
func geohashText(p point) (text [11]byte) {
	const alphabet = "0123456789bcdefghjkmnpqrstuvwxyz"
	hash := cellAt(p, finestLevel, poleLatitude).hash()
	for i := range 10 {
		text[i] = alphabet[hash>>(2*finestLevel-5*(i+1))&31]
	}
	text[10] = '0'
	return text
}
