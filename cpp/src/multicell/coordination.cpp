#include "multicell/coordination.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

#include "model/limits.hpp"
#include "simd/copying.hpp"

namespace guss {
namespace {

// With these, the cases of bench/networks.py reach 99.9 % of 100 plain iterations' rate, or more.
WmmseSettings effort_for(Coordination::Start start, Index cells) {
  if (start == Coordination::Start::kPublished) return {true, 300, 1e-7};
  if (cells == 1) return {false, 300, 1e-4};
  return {false, start == Coordination::Start::kMatched ? 40 : 4, 1e-3};
}

Dimensions of_one_cell(const NetworkSize& size) {
  return {size.users, size.antennas, 1, kMaxAntennas, size.receive_antennas, size.streams};
}

}  // namespace

// No useful beam leaves the span of the channels.
NetworkSize Coordination::reduced(Index cells, const Dimensions& size) {
  const Index rows = size.users * size.receive_antennas;
  return {cells, size.users, 2 * rows <= size.antennas ? rows : size.antennas,
          size.receive_antennas, size.modes()};
}

Coordination::Coordination(Index cells, const Dimensions& size, const McsTable* ladder)
    : size_(size),
      inner_(reduced(cells, size)),
      ladder_(ladder),
      wmmse_(inner_),
      channels_(inner_.antennas, cells * size.users * size.receive_antennas),
      own_(inner_.antennas, size.users * size.receive_antennas),
      precoder_(inner_.antennas, size.users * size.modes()),
      combiners_(size.receive_antennas, precoder_.cols()),
      beam_(size.antennas),
      sinr_(precoder_.cols()),
      gains_(precoder_.cols()),
      weights_(size.users),
      max_rates_(size.users),
      serving_(size.users),
      max_streams_(cells) {
  if (size.receive_antennas > 1) eigenmodes_ = make_mode_finder(of_one_cell(inner_));
  if (inner_.antennas == size.antennas) return;
  whole_.resize(size.antennas, own_.cols());
  bases_.resize(size.antennas, channels_.cols());
}

double Coordination::bytes(Index cells, const Dimensions& size) {
  const auto rows = static_cast<double>(size.users * size.receive_antennas);
  return Wmmse::workspace_bytes(reduced(cells, size)) +
         (16.0 * rows * static_cast<double>(size.antennas + 8) *
          static_cast<double>((2 * cells) + 3));
}

// Gram and Schmidt's method, twice over for its accuracy.
void Coordination::reduce(Index cell) {
  const Index count = whole_.cols();
  auto basis = bases_.middleCols(cell * count, count);
  auto parts = channels_.middleCols(cell * count, count);
  parts.setZero();
  for (Index row = 0; row < count; ++row) {
    stop_check_.count_work(4 * row * size_.antennas);
    auto rest = basis.col(row) = whole_.col(row);
    for (Index i = 0; i < 2 * row; ++i) {
      const std::complex<double> along = basis.col(i % row).dot(rest);
      rest -= along * basis.col(i % row);
      parts(i % row, row) += along;
    }
    const double length = rest.norm();
    const bool is_new = length > 1e-14 * whole_.col(row).norm();
    parts(row, row) = is_new ? length : 0.0;
    rest *= is_new ? 1.0 / length : 0.0;
  }
}

void Coordination::read_channels(const Scene& scene, Index f) {
  const Index receivers = size_.receive_antennas;
  const Index count = own_.cols();
  for (Index cell = 0; cell < scene.cells; ++cell) {
    stop_check_.count_work(4 * count * size_.antennas);
    for (Index user = 0; user < size_.users; ++user) {
      const double margin = scene.serving[user] == cell ? 1.0 : scene.margins[user];
      const double scale =
          std::sqrt(scene.powers(cell, f)) * std::sqrt(margin / scene.noise(user, f));
      auto* rows = bases_.size() > 0 ? &whole_(0, user * receivers)
                                     : &channels_(0, (cell * count) + (user * receivers));
      if (!copy_user(scene.at(cell, f).channel, user, size_, scale, rows))
        std::fill_n(rows, receivers * size_.antennas, 0.0);
    }
    if (bases_.size() > 0) reduce(cell);
    for (const Index user : scene.members[cell]) {
      own_.middleCols(user * receivers, receivers) =
          channels_.middleCols((cell * count) + (user * receivers), receivers);
    }
  }
}

// The Shannon rate beyond which a stream gains nothing. A queue is spread over all subcarriers.
double Coordination::highest_rate(double max_rate, double backlog) const {
  // Not tuned.
  constexpr double kAboveDb =
      1.0;  // a threshold, since the iteration ends near its caps, not at them
  if (ladder_ == nullptr || backlog == 0.0) return std::min(max_rate, backlog);
  const Index rung = std::min(ladder_->highest_for(max_rate), ladder_->sufficient(backlog));
  return rung < 0 ? 0.0 : rate_at(McsTable::from_db((*ladder_)[rung].threshold_db + kAboveDb));
}

void Coordination::read_terms(const Scene& scene, Index f) {
  for (Index user = 0; user < size_.users; ++user) {
    const Problem& problem = scene.own(user, f);
    serving_[user] = scene.serving[user];
    max_rates_[user] = highest_rate(problem.max_rate[user], scene.backlogs[user]);
    weights_[user] =
        problem.eligible[user] && max_rates_[user] != 0.0 ? problem.weights[user] : 0.0;
  }
  for (Index cell = 0; cell < scene.cells; ++cell)
    max_streams_[cell] = std::min(scene.at(cell, f).max_users, scene.room);
}

// Along each user's eigenmodes.
void Coordination::match_filters(const Scene& scene, bool equal) {
  const Index modes = inner_.streams;
  const std::complex<double>* rows = own_.data();
  if (eigenmodes_) {
    const auto own = ChannelView::row_major(rows, inner_.antennas, size_.receive_antennas);
    rows = static_cast<const std::complex<double>*>(eigenmodes_(own, stop_check_).data);
  }
  precoder_ =
      Eigen::Map<const Eigen::MatrixXcd>(rows, precoder_.rows(), precoder_.cols()).conjugate();
  for (const std::vector<Index>& members : scene.members) {
    double total = 0.0;
    for (const Index user : members) {
      for (Index row = user * modes; row < (user + 1) * modes; ++row) {
        const double gain = precoder_.col(row).squaredNorm();
        gains_[row] = gain > kLowestSnr && weights_[user] > 0.0 ? gain : 0.0;
        total += equal && gains_[row] > 0.0 ? 1.0 : gains_[row];
      }
    }
    for (const Index user : members) {
      for (Index row = user * modes; row < (user + 1) * modes; ++row)
        precoder_.col(row) *=
            gains_[row] > 0.0 ? 1.0 / std::sqrt(total * (equal ? gains_[row] : 1.0)) : 0.0;
    }
  }
}

void Coordination::seed(const Scene& scene, Index f, const Broadcast& searched) {
  constexpr double kSeedPower =
      10.0;  // of the other streams together, in budgets over the typical SINR
  const Index modes = inner_.streams;
  const Index count = own_.cols();
  for (Index cell = 0; cell < scene.cells; ++cell) {
    const Index first = searched.first_of(cell);
    const Index end = searched.first_of(cell + 1);
    double nats = 0.0;
    for (Index i = first; i < end; ++i) nats += std::log1p(searched.streams[i].sinr);
    const double typical = std::exp(nats / static_cast<double>(std::max<Index>(end - first, 1)));
    for (const Index user : scene.members[cell])
      precoder_.middleCols(user * modes, modes) *= std::sqrt(kSeedPower / typical);
    for (Index i = first; i < end; ++i) {
      const Broadcast::Stream& stream = searched.streams[i];
      if (!(stream.sinr > 0.0) || stream.number >= modes) continue;
      auto column = precoder_.col((stream.user * modes) + stream.number);
      beam_ = Eigen::Map<const Eigen::VectorXcd>(searched.beam(i), size_.antennas) *
              (1.0 / std::sqrt(scene.powers(cell, f)));
      if (bases_.size() == 0) column = beam_;
      for (Index j = 0; j < count && bases_.size() > 0; ++j)
        column[j] = bases_.col((cell * count) + j).conjugate().dot(beam_);
    }
  }
}

// A user's strongest stream comes first.
void Coordination::write(const Scene& scene, Index f, Broadcast& sent) {
  const Index modes = inner_.streams;
  const Index count = own_.cols();
  for (Index cell = 0; cell < scene.cells; ++cell) {
    for (const Index user : scene.members[cell]) {
      for (Index row = 0; sinr_.segment(user * modes, modes).maxCoeff(&row) > 0.0;) {
        row += user * modes;
        if (bases_.size() == 0) {
          beam_ = precoder_.col(row);
        } else {
          beam_.setZero();
          for (Index j = 0; j < count; ++j)
            beam_ += precoder_(j, row) * bases_.col((cell * count) + j).conjugate();
        }
        beam_ *= std::sqrt(scene.powers(cell, f));
        sent.add(cell, user, beam_.data(), &combiners_(0, row));
        sinr_[row] = 0.0;
      }
    }
  }
}

bool Coordination::run(const Scene& scene, Index f, Start start, const Broadcast& searched,
                       Broadcast& sent, double seconds, const Poll& poll) {
  WmmseSettings settings = effort_for(start, scene.cells);
  settings.deadline = steady_seconds() + seconds;
  stop_check_.use_poll(poll);
  read_channels(scene, f);
  read_terms(scene, f);
  match_filters(scene, start != Start::kMatched || scene.cells > 1);
  if (start == Start::kSeeded) seed(scene, f, searched);

  Network network;
  network.channel =
      ChannelView::row_major(channels_.data(), inner_.antennas, size_.receive_antennas);
  network.cell_stride = size_.users * network.channel.user_stride;
  network.serving = Values<std::int64_t>::array(serving_.data());
  network.weights = Values<double>::array(weights_.data());
  network.max_streams = Values<std::int64_t>::array(max_streams_.data());
  network.max_rate = Values<double>::array(max_rates_.data());
  const bool finished =
      wmmse_.improve(network, settings, {precoder_.data(), combiners_.data(), sinr_.data()}, poll);
  sent.clear();
  sent.summaries = searched.summaries;
  write(scene, f, sent);
  return finished;
}

}  // namespace guss
