package geo

import (
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/fmath"
)

const (
	earthRadiusMeters = 6372797.560856
	halfEquatorMeters = 20037726.37
	radiansPerDegree  = float64(math.Pi) / 180
)

func radians(degrees float64) float64 { return float64(degrees * radiansPerDegree) }

// meridianDistance returns the meters between two latitudes.
func meridianDistance(a, b float64) float64 {
	return earthRadiusMeters * math.Abs(radians(b)-radians(a))
}

// distance returns the meters between two points, by the haversine formula.
func distance(a, b point) float64 {
	across := fmath.Sin((radians(b.lon) - radians(a.lon)) / 2)
	if across == 0 {
		return meridianDistance(a.lat, b.lat)
	}
	latA, latB := radians(a.lat), radians(b.lat)
	along := fmath.Sin((latB - latA) / 2)
	haversine := float64(along*along) + float64(fmath.Cos(latA)*fmath.Cos(latB)*across*across)
	// Between antipodes, rounding can take it past 1.
	return 2 * earthRadiusMeters * fmath.Asin(math.Sqrt(min(haversine, 1)))
}

// shape is a circle or a box on the globe.
type shape struct {
	center point
	isBox  bool
	// From the center to the edge, in the user's unit. Both are a circle's radius.
	halfWidth, halfHeight float64
	unitMeters            float64
}

// measure returns the meters from the center to p, if p is inside.
func (s shape) measure(p point) (meters float64, inside bool) {
	halfWidth := s.halfWidth * s.unitMeters
	if s.isBox && (meridianDistance(p.lat, s.center.lat) > s.halfHeight*s.unitMeters ||
		distance(p, point{s.center.lon, p.lat}) > halfWidth) {
		return 0, false
	}
	meters = distance(s.center, p)
	return meters, s.isBox || meters <= halfWidth
}

// bounds returns the corners of a rectangle in degrees around the shape. They
// mean nothing for a shape so large that its level is 1.
func (s shape) bounds() (southWest, northEast point) {
	rise := s.unitMeters * s.halfHeight / earthRadiusMeters / radiansPerDegree
	poleward := s.center.lat + rise
	if s.center.lat < 0 {
		poleward = s.center.lat - rise
	}
	run := s.unitMeters * s.halfWidth / earthRadiusMeters / fmath.Cos(radians(poleward)) / radiansPerDegree
	return point{s.center.lon - run, s.center.lat - rise}, point{s.center.lon + run, s.center.lat + rise}
}

// level estimates the finest grid in which three by three cells cover the shape.
func (s shape) level() int {
	reach := s.halfWidth
	if s.isBox {
		reach = math.Sqrt(float64(s.halfWidth*s.halfWidth) + float64(s.halfHeight*s.halfHeight))
	}
	if reach *= s.unitMeters; reach == 0 {
		return finestLevel
	}
	level := -1
	for ; reach < halfEquatorMeters; reach *= 2 {
		level++
	}
	// Cells get narrow towards the poles.
	for _, latitude := range [...]float64{66, 80} {
		if math.Abs(s.center.lat) > latitude {
			level--
		}
	}
	return min(max(level, 1), finestLevel)
}

// cells appends the distinct cells that cover the shape, in the order in which
// Redis searches them.
func (s shape) cells(dst []cell) []cell {
	low, high := s.bounds()
	middle := cellAt(s.center, s.level(), maxLatitude)
	if from, to := middle.neighbour(-1, -1).southWest(), middle.neighbour(1, 1).northEast(); middle.level > 1 &&
		(from.lon > low.lon || from.lat > low.lat || to.lon < high.lon || to.lat < high.lat) {
		middle = cellAt(s.center, middle.level-1, maxLatitude)
	}
	from, to := middle.southWest(), middle.northEast()
	for _, step := range [...]struct{ dx, dy int }{{0, 0}, {0, 1}, {0, -1}, {1, 0}, {-1, 0}, {1, 1}, {-1, 1}, {1, -1}, {-1, -1}} {
		outOfReach := step.dx < 0 && from.lon < low.lon || step.dx > 0 && to.lon > high.lon ||
			step.dy < 0 && from.lat < low.lat || step.dy > 0 && to.lat > high.lat
		if c := middle.neighbour(step.dx, step.dy); (middle.level == 1 || !outOfReach) && !slices.Contains(dst, c) {
			dst = append(dst, c)
		}
	}
	return dst
}
