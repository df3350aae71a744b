package geo

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// parsePoint reads a longitude and a latitude.
func parsePoint(c *core.Ctx, args [][]byte) (p point, err error) {
	if p.lon, err = argv.Float(c, args[0]); err != nil {
		return p, err
	}
	if p.lat, err = argv.Float(c, args[1]); err != nil {
		return p, err
	}
	if math.Abs(p.lon) > maxLongitude || math.Abs(p.lat) > maxLatitude {
		pair := strings.NewReplacer("+Inf", "inf", "-Inf", "-inf").Replace(fmt.Sprintf("%f,%f", p.lon, p.lat))
		return p, core.Errorf("invalid longitude,latitude pair %s", pair)
	}
	return p, nil
}

// parseUnit returns the meters in a unit.
func parseUnit(arg []byte) (float64, error) {
	switch keyword.Lower(arg) {
	case "m":
		return 1, nil
	case "km":
		return 1000, nil
	case "ft":
		return 0.3048, nil
	case "mi":
		return 1609.34, nil
	}
	return 0, core.Errorf("unsupported unit provided. please use M, KM, FT, MI")
}

// parseRadius reads a radius and its unit.
func (s *shape) parseRadius(c *core.Ctx, args [][]byte) (err error) {
	radius, ok := c.ParseFloat(args[0])
	switch {
	case !ok:
		return core.Errorf("need numeric radius")
	case radius < 0:
		return core.Errorf("radius cannot be negative")
	}
	s.halfWidth, s.halfHeight = radius, radius
	s.unitMeters, err = parseUnit(args[1])
	return err
}

// parseBox reads a width, a height and their unit.
func (s *shape) parseBox(c *core.Ctx, args [][]byte) (err error) {
	width, widthOK := c.ParseFloat(args[0])
	height, heightOK := c.ParseFloat(args[1])
	switch {
	case !widthOK:
		return core.Errorf("need numeric width")
	case !heightOK:
		return core.Errorf("need numeric height")
	case width < 0 || height < 0:
		return core.Errorf("height or width cannot be negative")
	}
	s.isBox, s.halfWidth, s.halfHeight = true, width/2, height/2
	s.unitMeters, err = parseUnit(args[2])
	return err
}

// writePoint writes both coordinates with up to 17 decimals.
func writePoint(out *resp.Writer, p point) {
	out.Array(2)
	for _, degrees := range [...]float64{p.lon, p.lat} {
		out.DoubleText(strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(degrees, 'f', 17, 64), "0"), "."))
	}
}

// writeDistance writes four decimals, rounded after scaling as Redis does.
func writeDistance(out *resp.Writer, d float64) {
	const scale = 10_000
	scaled := int64(math.RoundToEven(d * scale))
	var scratch [32]byte
	text := strconv.AppendInt(scratch[:0], scaled/scale, 10)
	dot := len(text)
	text = strconv.AppendInt(text, scale+scaled%scale, 10) // the leading 1 keeps the zeros
	text[dot] = '.'
	out.Bulk(text)
}
