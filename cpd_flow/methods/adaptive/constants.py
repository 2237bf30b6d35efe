"""The numbers that tune `adaptive`, each with its reason. One set serves all sensors.

None of them bears on privacy, but for the sizes of releases, which `parameters.py` scales with epsilon.
Lengths of time count *ticks*. A tick is a block, or 20 points if blocks are shorter, so that a larger epsilon
does not make a key forget sooner. Distances count *bands*, at the width that the lens rests at.
"""

import numpy as np

# Points in each kind of release, when epsilon for each point is 1. A median of n points on a grid of g cells
# lands outside the data with a chance of about g * exp(-n / 4), so a finer grid needs more.
BLOCK_POINTS = 20  # the noise on a block's mean is then about that of its readings
SMALLEST_BLOCK = 8  # with fewer, one outlier is a large part of a block
CENTRE_POINTS = 128
SPREAD_POINTS = 80
GAP_POINTS = 72
PART_POINTS = 72  # for each part of a season's first profile
AMPLE_EPSILON = 5.0  # past this, a smaller median would be limited by the readings, and not by the noise
LOOK_BLOCKS = 3  # a look is as long as this many blocks, which makes a wrong answer rarer than 1 in 1,000

# The lens.
AIMED_SIZE = 0.555  # gives a band of 1.25 sigmas, which is best for small steps
AIMED_SIZE_FOR_SPREAD = 0.45  # gives one of 1.7 sigmas, which leaves room for the spread to grow
FULL = 0.83  # a block that fills more of its band than this may hide a step of any size
SIZE_WEIGHT = 0.75  # in how full a wide block is; outliers on the far side lower its score, but not its size
ZOOM = 3.0  # the band's first factor; a larger one finds a far level sooner, and sees a near one worse
OFF_CENTRE = 0.25  # the centre stays put until it is clearly this far off, since each move costs some slip
LEEWAY = 0.125  # likewise, the band stays until the usual size is clearly this far from its aim
SIZE_MEMORY = 48  # blocks; enough to average out the noise on their sizes
ROOM_FOR_WANDER = 2.2  # the band is at least this many times the wander of two blocks, so few of them fill it
MAX_STRAIN = 20.0  # a band that has had to change by this factor is quicker found by learning again
IN_SIGHT = 0.5  # of its bar; past this a change may be coming, and a new band would hide it

# Tied readings.
CONSTANT_SIZE = 0.2  # if no more than this share of the readings is off the tie, the tie is their level
TIE_LEFT = 0.85  # if more than this share is, the tie is no more
GAP_AGE = 64  # quiet blocks before a gap is sought; that stops the watch, so not just after a change

# The judge. It sets the mean of the last m blocks against the blocks before them, for each m in `SCALES`.
SCALES = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192])
SHORT_SCALES = 8  # the others change too slowly to be worth a test after every block
LONG_EVERY = 4  # blocks, from one test of those to the next
# Contrasts that overlap teach little more than one of them does, so a scale learns once in this many blocks.
LEARN_EVERY = np.array([1, 1, 2, 2, 4, 4, 4, 4, 8, 8, 8, 8, 8, 8])
# A longer reference would add little to a contrast's precision, and much to its wander.
REFERENCES = np.maximum(np.minimum(8 * SCALES, 88), 2 * SCALES)
OVERLAP = 1.1  # added to each test's surprise; from simulation, so that all of them keep `false_alarm_every`
NOISE_TAIL = 0.62  # how much the long tail of one block's privacy noise adds to a bar; from simulation too
LONG_SURPRISE = 0.7  # added for the long scales, which thus raise half of a short one's false alarms
TIMES_USUAL = 3.3  # a change is this many times the usual wander; more would miss real meters that stop
TIMES_USUAL_FOR_SPREAD = 2.6  # a size cannot pass 1, so a wider margin could be out of its reach
TIMES_USUAL_IF_TIED = 1.1  # wander between tied values is bounded, and so needs little margin
SPIKY = 0.7  # a scale of m blocks needs 1 + this / m times that margin, since spikes show in short ones
MEMORY = 110.0  # ticks for which wander is remembered; about a week of readings that come every five minutes
LATELY = 24.0  # ticks of a second, short memory, which lets a rough spell be forgotten sooner
TIMES_LATELY = 8.0  # the usual wander, as a variance, is at most this many times that of the short memory
OUTLIER = 12.0  # no contrast teaches more than this many usual variances, so that one spike deafens nothing
FROM_BELOW = 1.3  # each short scale is taken to wander at least this many times as much as the one below
SLIP = 0.12  # for each band that the lens moves: how far skewed readings may then seem to have moved
SETTLE = 4.0  # ticks up to the first test
ASSUMED_WANDER = 1.5  # bands, at the first test; it fades as the key's own wander is learned
AFTER_A_CHANGE = 8.0  # bands, one tick after a change; it fades likewise, as the new level settles
TIMES_SCATTER = 4.0  # until a season has its profile, a step must be this many times the blocks' scatter

# Changes.
WAIT = 3  # blocks that measure the new level; fewer leave a small step's size too rough
MAX_WAIT = 16  # blocks; a change-point comes by then, whether or not the lens has come to rest
CLIPPED = 0.6  # a block whose score is beyond this has too many clipped points to measure a step
PRECISION = 0.02  # of a large step; a wide block that is this precise will do to measure it
BEFORE = 12  # blocks that give the old level; a sensor that drifts would make more of them stale
ONE_TRANSITION = 6.0  # ticks; a shift the same way that begins within these is a later stage of the last
DWARFS = 4.0  # a later stage is told after all if it is this many times the stages before
HABIT = 3  # quick changes that are told; a fault and its repair are only two
LASTING_HABIT = 5  # after this many, they are learned as wander, so that a larger change can show
QUICK = 10.0  # ticks; a change is a quick one unless there was a pause this long since the last
HABIT_MARGIN = 3.0  # a habit raises the wander until its bar is this many times what was seen

# Seasons.
MIN_PARTS, MAX_PARTS = 24, 96  # of a profile: an hour to a quarter of an hour, for a day
PROFILE_CYCLES = 4  # a first profile has as many parts as it can fill in about this many cycles
WATCHED_ONE_IN = 4  # meanwhile, one point in this many goes to the blocks, so that a large step is caught
MIN_GAIN = 0.1  # of a block's error; a profile then takes on a new shape in some tens of cycles
FROZEN = 0.1  # of its noise; a sensor has frozen if most readings are within this of the one before

# Cycles that are worked out. Each array has a number for the day, and one for the week.
CYCLE_PASSES = np.array([4.0, 2.3])  # cycles before a shape is adopted: one to fit it, and more to test it
CYCLE_MEMORY = np.array([6.0, 7.0]) * 86_400  # seconds over which its errors are averaged
# A shape must leave less than this share of the blocks' variance. Drift leaves about all of it, but a few
# chance steps can pass for a week.
CYCLE_ADOPTED = np.array([0.5, 0.35])
CYCLE_DROPPED = 0.85  # it goes when it leaves more than this
SHAPE_GAIN = 0.3  # a shape takes up at least this share of its errors in a cycle, and so follows the year
EDGE = 0.6  # of a sharp edge's height: how wrong a shape may be near it, since it blurs the edge

# Running totals that are worked out.
CLIMB_EVERY = 6  # blocks between two checks of whether the lens has reached a new height
CLIMBS = 5  # new heights with no fall between them; a sensor that only wanders seldom has so many
CLIMB_HOURS = 16.0  # the least that they take, since a daily cycle can climb for nearly as long
